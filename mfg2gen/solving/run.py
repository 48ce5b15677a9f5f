"""Settings → Solution, with the doubts that apply to it."""

from typing import Any

from mfg2gen.results.solution import Solution
from mfg2gen.solving import schemes
from mfg2gen.solving.instance import Instance
from mfg2gen.solving.settings import Settings


def run(game: Instance, settings: Settings) -> Solution:
    formulation = settings.formulation
    record: dict[str, Any] = {"horizon": game.horizon, "n": settings.n}
    doubts: list[str] = []
    statistics = {}
    if not formulation.orders:
        from mfg2gen.solving import characteristics

        grid, fields, doubts = characteristics.integrate(game, settings)
        record["tolerance"] = settings.tolerance
    else:
        record |= {"dt": settings.dt, "order": settings.order}
        limits = schemes.PAPER_LIMITS
        if formulation.is_dual:
            settings, limits, doubts = _set_up_dual(game, settings)
            record |= {"upsilon_range": settings.upsilon_range, "Z_limits": limits}
        grid, fields, statistics["steps"] = schemes.integrate(game, settings, limits)
        if formulation.is_dual or formulation.name == "primal":
            doubts += _after_events(game, settings)
    return Solution(
        formulation.name, settings.times, grid, fields, dict(game.parameters), record, dict(game.facts.formulas),
        tuple(doubts), statistics, game,
    )  # fmt: skip


def _set_up_dual(game: Instance, settings: Settings) -> tuple[Settings, tuple[float, float], list[str]]:
    from mfg2gen.solving import dual, events

    game.remember("direction", dual.direction)
    given, (low, high) = settings.upsilon_range, dual.extent(game, settings.n)
    settings = settings._replace(upsilon_range=given or dual.default_range(low, high))
    loss = None if game.jumps else events.find(game).monotonicity_loss
    limits = dual.limits(game, settings, loss.time_to_go if loss else game.horizon)
    if given is None or (given[0] <= low + 0.01 * (high - low) and high - 0.01 * (high - low) <= given[1]):
        return settings, limits, []
    return settings, limits, [
        f"w takes values from {low:.3g} to {high:.3g}, beyond upsilon_range = {given}, so the limits imposed at its "
        "ends can make Z wrong. Widen `upsilon_range`, or leave it out."
    ]  # fmt: skip


def _after_events(game: Instance, settings: Settings) -> list[str]:
    """The warning of a formulation that means nothing after a certain event."""
    from mfg2gen.solving import events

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
