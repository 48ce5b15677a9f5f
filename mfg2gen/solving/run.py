"""Settings → Solution, with the doubts that apply to it."""

from typing import Any

from mfg2gen.results.solution import Solution
from mfg2gen.solving.line import schemes
from mfg2gen.solving.settings import Settings, formulation_for, settings
from mfg2gen.solving.setup.game import Instance


def solve(game: Instance, formulation: str | None, **options: Any) -> Solution:
    """If the run shows that the game has no potential, the default changes, and a form that needs one is refused."""

    def attempt(game: Instance) -> Solution:
        chosen = formulation_for(game, formulation)
        return run(game, settings(chosen, game.horizon, **options), is_default=formulation is None)

    return game.answer(attempt)


def run(game: Instance, settings: Settings, is_default: bool = False) -> Solution:
    formulation = settings.formulation
    record: dict[str, Any] = {"horizon": game.horizon, "n": settings.n}
    doubts: list[str] = []
    statistics = {}
    if not formulation.orders:
        from mfg2gen.solving.paths import characteristics

        grid, fields, doubts = characteristics.integrate(game, settings)
        game.confirm_potential(fields["w"], grid, settings.times[:, None])
        record["tolerance"] = settings.tolerance
    else:
        record |= {"dt": settings.dt, "order": settings.order}
        limits = schemes.PAPER_LIMITS
        if formulation.is_dual:
            from mfg2gen.solving import dual

            settings, limits, doubts = dual.set_up(game, settings)
            record |= {"upsilon_range": settings.upsilon_range, "Z_limits": limits}
        grid, fields, statistics["steps"], extent, _ = schemes.integrate(game, settings, limits)
        if formulation.name == "potential":
            game.confirm_potential(fields["w"], grid, settings.times[:, None], extent)
        elif formulation.name == "dual_potential":
            game.confirm_potential(grid, fields["Z"], settings.times[:, None], dual.extent(game, settings.n))
        if settings.dt and game.facts.timed and (doubt := game.calendar.doubt_about(settings.dt, settings.times[0])):
            doubts.append(doubt)
        if formulation.name == "primal" or (is_default and formulation.name == "players"):
            doubts += _between_nodes(game, settings)
        if formulation.is_dual or formulation.name == "primal":
            doubts += _after_events(game, settings)
    return Solution(
        formulation.name, settings.times, grid, fields, dict(game.parameters), record, dict(game.facts.formulas),
        tuple(doubts), statistics, game,
    )  # fmt: skip


def _between_nodes(game: Instance, settings: Settings) -> list[str]:
    """The warning of a scheme that sees the formulas only at its nodes, if a feature in θ falls between them."""
    if (share := game.plain.narrow_feature(1 / settings.n)) is None:
        return []
    return [
        f"The model has a feature near ζ = {share:.4g} that is narrower than two cells, and "
        f"`{settings.formulation.name}` sees only the nodes. Raise `n`, or use `characteristics`."
    ]


def _after_events(game: Instance, settings: Settings) -> list[str]:
    """The warning of a formulation that means nothing after a certain event."""
    from mfg2gen.solving.paths import events

    name = settings.formulation.name
    if game.jumps:
        return [
            f"The optimal rate jumps, so it cannot be told whether w has a shock or loses monotonicity, after which "
            f"`{name}` is wrong. Check it against `potential` or `players`."
        ]
    found, reached = events.find(game), game.horizon - settings.times[0]
    loss, shock = (e if e and e.time_to_go <= reached else None for e in (found.monotonicity_loss, found.shock))
    if name == "primal":
        message = shock and (
            f"`primal` holds a shock, which forms {shock.describe(game.horizon)}. Upwinding does not move a shock at "
            "its true speed, so w is unreliable at earlier times. Use `potential` or `players`."
        )
    elif loss:
        message = (
            f"w loses monotonicity {loss.describe(game.horizon)}. At earlier times `{name}` holds a shock in its "
            "place, and Z is not the inverse of w. Use `potential` or `players` there."
        )
    else:
        message = shock and (
            f"A shock forms in w {shock.describe(game.horizon)}. At earlier times Z is the inverse of the folded, "
            "many-valued w, and not of the entropy solution."
        )
    return [*([message] if message else []), *found.warnings]
