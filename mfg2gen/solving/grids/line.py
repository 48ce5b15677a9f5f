"""Runs on the line, by any formulation, with the warnings that apply to them."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.base.inputs import real_array
from mfg2gen.base.progress import check_for_stop
from mfg2gen.base.result_warnings import Kind, KnownWarning
from mfg2gen.errors import Error
from mfg2gen.records.results import Policy, SolutionData
from mfg2gen.records.settings import FORMULATIONS, Settings
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.grids import dual
from mfg2gen.solving.grids.grid import Grid, between_nodes
from mfg2gen.solving.line import fronts, schemes
from mfg2gen.solving.line.fields import bilinear, inside, richardson
from mfg2gen.solving.line.functions import policy_of
from mfg2gen.solving.line.options import formulation_for, settings
from mfg2gen.solving.line.view import Line
from mfg2gen.solving.two_states import characteristics, events


class LineGrid(Grid):
    formulations = FORMULATIONS

    @property
    def line(self) -> Line:
        return self.require_game().view(Line)

    def settings(self, formulation: str | None, horizon: float, **options: Any) -> Settings:
        return settings(formulation_for(self.line, formulation), horizon, **options)

    def solve(self, formulation: str | None, **options: Any) -> SolutionData:
        def attempt(line: Line) -> SolutionData:
            chosen = settings(formulation_for(line, formulation), line.horizon, **options)
            if not chosen.formulation.orders:
                return self._along_characteristics(line, chosen)
            return self._by_a_scheme(line, chosen, is_default=formulation is None)

        return self.line.answer(attempt)

    def _along_characteristics(self, line: Line, chosen: Settings) -> SolutionData:
        """Solve by characteristics.

        Where the characteristics are too sensitive to follow all at once, each node is solved for by itself.
        """
        try:
            grid, fields, warnings, statistics = characteristics.integrate(line, chosen)
        except characteristics.TooSensitive:
            from mfg2gen.solving.full_systems.points import at_the_nodes

            grid = np.arange(chosen.n + 1) / chosen.n
            U, count, warnings, statistics = at_the_nodes(
                self.require_game(), np.column_stack([grid, 1 - grid]), chosen
            )
            if not count[0].any():
                raise
            fields = {"w": U[..., 0] - U[..., 1], "U1": U[..., 0], "U2": U[..., 1], "count": count}
        line.confirm_potential(fields["w"], grid, chosen.times[:, None])
        return self.result(chosen, grid, fields, warnings, statistics)

    def _by_a_scheme(
        self, line: Line, chosen: Settings, is_default: bool, marched: schemes.Marched | None = None
    ) -> SolutionData:
        name, limits, warnings, ranges = chosen.formulation.name, schemes.PAPER_LIMITS, list[str](), dict[str, Any]()
        if chosen.formulation.is_dual:
            chosen, limits, warnings = dual.set_up(line, chosen)
            ranges = {"upsilon_range": chosen.upsilon_range, "Z_limits": limits}
        grid, fields, steps, extent, _ = marched or schemes.integrate(line, chosen, limits)

        if name == "potential":
            line.confirm_potential(fields["w"], grid, chosen.times[:, None], extent)
        elif name == "dual_potential":
            line.confirm_potential(grid, fields["Z"], chosen.times[:, None], dual.extent(line, chosen.n))
        if chosen.dt and line.facts.timed and (warning := line.calendar.warning_about(chosen.dt, chosen.times[0])):
            warnings.append(warning)
        if name == "primal" or (is_default and name == "players"):
            warnings += between_nodes(line.analysis, chosen)
        if name == "primal" or chosen.formulation.is_dual:
            warnings += _after_events(line, chosen)
        return self.result(chosen, grid, fields, warnings, {"steps": steps}, **ranges)

    def policy(self, result: SolutionData) -> Policy:
        is_dual, unknown = FORMULATIONS[result.formulation].is_dual, result.fields[result.main_field]
        w, zeta = (result.grid, unknown) if is_dual else (unknown, result.grid)
        functions = self.line.on_grid(result.settings["n"]) if result.has_grid_error else self.line.on_paths()
        return policy_of(functions.optimum(w, zeta, result.t[:, None]))

    def points(self, result: SolutionData, x: Any, t: Any) -> tuple[Array, Array]:
        return inside(result.grid_name, x, result.grid), real_array("t", t)

    def interpolate(self, result: SolutionData, field: str, x: Array, t: Array) -> Array:
        return bilinear(result.grid, result.t, result.fields[field], x, t)

    def shocks(self, result: SolutionData, field: str) -> list[Array]:
        """Return the places of the shocks.

        A weak shock is spread over many cells. It counts if a coarser run shows that it sharpens with the grid.
        """
        coarser = cache(lambda: self.again(result, "find weak shocks", n=result.settings["n"] // 2).fields[field])

        def coarser_at(now: int) -> Array:
            return np.asarray(coarser()[now])

        can_confirm = self.game is not None and result.has_grid_error
        return [
            fronts.shocks(result.grid, values, field == "w", partial(coarser_at, now) if can_confirm else None)
            for now, values in enumerate(result.fields[field])
        ]

    def richardson(self, coarse: SolutionData, fine: SolutionData) -> dict[str, Array]:
        return richardson(coarse, fine)


def solve_all(games: Sequence[Game], formulation: str, **options: Any) -> list[SolutionData]:
    """Return what `solve` gives for each game, with less time in Python. The list may end early, or be empty.

    The next game is then one that `solve` must treat: it is long, or it fails, or the formulation is not on the shares.
    """
    results: list[SolutionData] = []
    if FORMULATIONS[formulation].is_dual or not FORMULATIONS[formulation].orders:
        return results
    chosen: dict[float, Settings] = {}
    runs = []
    with suppress(Error):
        for game in games:
            check_for_stop()
            formulation_for(line := game.view(Line), formulation)
            if game.horizon not in chosen:
                chosen[game.horizon] = settings(FORMULATIONS[formulation], game.horizon, **options)
            runs.append((line, chosen[game.horizon]))
    with suppress(Error):
        for game, run, marched in zip(games, runs, schemes.integrate_all(runs) if runs else (), strict=False):
            results.append(LineGrid(game)._by_a_scheme(*run, False, marched))
    return results


def _after_events(game: Line, chosen: Settings) -> list[str]:
    """Return the warning of a formulation that means nothing after a certain event."""
    name = chosen.formulation.name
    if game.rates_jump:
        return [
            f"The optimal rate jumps, so it cannot be told whether w has a shock or loses monotonicity, after which "
            f"`{name}` is wrong. Check it against `potential` or `players`."
        ]
    found, reached = events.find(game), game.horizon - chosen.times[0]
    loss, shock = (e if e and e.time_to_go <= reached else None for e in (found.monotonicity_loss, found.shock))
    warnings: list[str] = []
    if shock and name == "primal":
        warnings.append(
            f"`primal` holds a shock, which forms {shock.describe(game.horizon)}. Upwinding does not move a shock at "
            "its true speed, so w is unreliable at earlier times. Use `potential` or `players`."
        )
    elif loss and name != "primal":
        text = (
            f"w loses monotonicity {loss.describe(game.horizon)}. At earlier times `{name}` holds a shock in its "
            "place, and Z is not the inverse of w. Use `potential` or `players` there."
        )
        warnings.append(KnownWarning(Kind.NOT_THE_INVERSE, text))
    elif shock:
        text = (
            f"A shock forms in w {shock.describe(game.horizon)}. At earlier times Z is the inverse of the folded, "
            "many-valued w, and not of the entropy solution."
        )
        warnings.append(KnownWarning(Kind.NOT_THE_INVERSE, text))
    return [*warnings, *found.warnings]
