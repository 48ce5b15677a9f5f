"""Settings → GridResult, by any formulation, with the doubts that apply to it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.base.doubts import Doubt, Kind
from mfg2gen.errors import Error
from mfg2gen.records.results import GridResult, Policy
from mfg2gen.records.settings import FORMULATIONS, Settings
from mfg2gen.solving.grids import dual
from mfg2gen.solving.line import schemes
from mfg2gen.solving.line.functions import policy_of
from mfg2gen.solving.line.options import formulation_for, settings
from mfg2gen.solving.line.view import Line
from mfg2gen.solving.two_states import characteristics, events

if TYPE_CHECKING:
    from mfg2gen.solving.games.game import Game


def solve(
    game: Line, formulation: str | None, network: "Callable[[], Game] | None" = None, /, **options: Any
) -> GridResult:
    """If the run shows that the game has no potential, the default changes, and a form that needs one is refused.

    `network` gives the same game for the solver of whole paths, which stands in where characteristics are too
    sensitive.
    """

    def attempt(game: Line) -> GridResult:
        chosen = settings(formulation_for(game, formulation), game.horizon, **options)
        if not chosen.formulation.orders:
            return _along_characteristics(game, chosen, network)
        return _on_a_grid(game, chosen, is_default=formulation is None)

    return game.answer(attempt)


def solve_all(games: Sequence[Line], formulation: str, **options: Any) -> list[GridResult]:
    """What `solve` gives for each game, with less time in Python. The list may end early, or be empty.

    The next game is then one that `solve` must treat: it is long, or it fails, or the formulation is not on the shares.
    """
    results: list[GridResult] = []
    if FORMULATIONS[formulation].is_dual or not FORMULATIONS[formulation].orders:
        return results
    chosen: dict[float, Settings] = {}
    runs = []
    with suppress(Error):
        for game in games:
            if game.horizon not in chosen:
                chosen[game.horizon] = settings(FORMULATIONS[formulation], game.horizon, **options)
            formulation_for(game, formulation)
            runs.append((game, chosen[game.horizon]))
    with suppress(Error):
        for (game, own), marched in zip(runs, schemes.integrate_all(runs) if runs else (), strict=False):
            results.append(_on_a_grid(game, own, False, marched))
    return results


def again(game: Line, result: GridResult, **changes: Any) -> GridResult:
    """The run that gave `result`, with some options changed."""
    options = {name: value for name, value in result.settings.items() if name not in ("horizon", "Z_limits")}
    return solve(game, result.formulation, **(options | {"times": result.t} | changes))


def policy(game: Line, result: GridResult) -> Policy:
    """At each time and node."""
    is_dual, unknown = FORMULATIONS[result.formulation].is_dual, result.fields[result.main_field]
    w, zeta = (result.grid, unknown) if is_dual else (unknown, result.grid)
    functions = game.on_grid(result.settings["n"]) if "order" in result.settings else game.on_paths()
    return policy_of(functions.optimum(w, zeta, result.t[:, None]))


def _result(game: Line, chosen: Settings, record: dict[str, Any], **parts: Any) -> GridResult:
    return GridResult(
        formulation=chosen.formulation.name,
        t=chosen.times,
        parameters=dict(game.parameters),
        settings={"horizon": game.horizon, "n": chosen.n, **record},
        formulas=dict(game.facts.formulas),
        **parts,
    )


def _node_by_node(game: "Game", chosen: Settings) -> tuple[Array, dict[str, Array], list[str]]:
    from mfg2gen.solving.full_systems.points import evaluate

    grid, times = np.arange(chosen.n + 1) / chosen.n, chosen.times
    points = np.tile(np.column_stack([grid, 1 - grid]), (len(times), 1)), np.repeat(times, len(grid))
    found, doubts = evaluate(game, "U", *points, chosen.tolerance or 0, chosen.threads)
    U1, U2 = found.y.T[:2].reshape(2, len(times), -1)
    count: Any = found.counts.reshape(U1.shape)
    return grid, {"w": U1 - U2, "U1": U1, "U2": U2, "count": count}, doubts


def _along_characteristics(game: Line, chosen: Settings, network: "Callable[[], Game] | None") -> GridResult:
    try:
        grid, fields, doubts = characteristics.integrate(game, chosen)
    except characteristics.TooSensitive:
        if network is None:
            raise
        grid, fields, doubts = _node_by_node(network(), chosen)
        if not fields["count"][0].any():
            raise
    game.confirm_potential(fields["w"], grid, chosen.times[:, None])
    record = {"tolerance": chosen.tolerance}
    return _result(game, chosen, record, grid=grid, fields=fields, warnings=tuple(doubts), statistics={})


def _on_a_grid(game: Line, chosen: Settings, is_default: bool, marched: schemes.Marched | None = None) -> GridResult:
    name, limits, doubts = chosen.formulation.name, schemes.PAPER_LIMITS, list[str]()
    record: dict[str, Any] = {"dt": chosen.dt, "order": chosen.order}
    if chosen.formulation.is_dual:
        chosen, limits, doubts = dual.set_up(game, chosen)
        record |= {"upsilon_range": chosen.upsilon_range, "Z_limits": limits}
    grid, fields, steps, extent, _ = marched or schemes.integrate(game, chosen, limits)

    if name == "potential":
        game.confirm_potential(fields["w"], grid, chosen.times[:, None], extent)
    elif name == "dual_potential":
        game.confirm_potential(grid, fields["Z"], chosen.times[:, None], dual.extent(game, chosen.n))
    if chosen.dt and game.facts.timed and (doubt := game.calendar.doubt_about(chosen.dt, chosen.times[0])):
        doubts.append(doubt)
    if name == "primal" or (is_default and name == "players"):
        doubts += _between_nodes(game, chosen)
    if name == "primal" or chosen.formulation.is_dual:
        doubts += _after_events(game, chosen)
    return _result(game, chosen, record, grid=grid, fields=fields, warnings=tuple(doubts), statistics={"steps": steps})


def _between_nodes(game: Line, chosen: Settings) -> list[str]:
    """The warning of a scheme that sees the formulas only at its nodes, if a feature in θ falls between them."""
    if (share := game.formulas.narrow_feature(1 / chosen.n)) is None:
        return []
    return [
        f"The model has a feature near ζ = {share:.4g} that is narrower than two cells, and "
        f"`{chosen.formulation.name}` sees only the nodes. Raise `n`, or use `characteristics`."
    ]


def _after_events(game: Line, chosen: Settings) -> list[str]:
    """The warning of a formulation that means nothing after a certain event."""
    name = chosen.formulation.name
    if game.rates_jump:
        return [
            f"The optimal rate jumps, so it cannot be told whether w has a shock or loses monotonicity, after which "
            f"`{name}` is wrong. Check it against `potential` or `players`."
        ]
    found, reached = events.find(game), game.horizon - chosen.times[0]
    loss, shock = (e if e and e.time_to_go <= reached else None for e in (found.monotonicity_loss, found.shock))
    doubts: list[str] = []
    if shock and name == "primal":
        doubts.append(
            f"`primal` holds a shock, which forms {shock.describe(game.horizon)}. Upwinding does not move a shock at "
            "its true speed, so w is unreliable at earlier times. Use `potential` or `players`."
        )
    elif loss and name != "primal":
        text = (
            f"w loses monotonicity {loss.describe(game.horizon)}. At earlier times `{name}` holds a shock in its "
            "place, and Z is not the inverse of w. Use `potential` or `players` there."
        )
        doubts.append(Doubt(Kind.NOT_THE_INVERSE, text))
    elif shock:
        text = (
            f"A shock forms in w {shock.describe(game.horizon)}. At earlier times Z is the inverse of the folded, "
            "many-valued w, and not of the entropy solution."
        )
        doubts.append(Doubt(Kind.NOT_THE_INVERSE, text))
    return [*doubts, *found.warnings]
