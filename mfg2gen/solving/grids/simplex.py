"""Runs on the simplex, with the warnings that apply to them."""

from bisect import bisect_left
from typing import Any

import numpy as np

from mfg2gen.base import resources
from mfg2gen.base.arrays import Array
from mfg2gen.errors import DoesNotApply, NeedsTwoStates, SolveError, unknown
from mfg2gen.records import lattice
from mfg2gen.records.results import Policy, SolutionData
from mfg2gen.records.settings import FORMULATIONS, ON_THE_SIMPLEX, SNAPSHOTS, Formulation, Settings
from mfg2gen.solving.grids.grid import Grid, between_nodes
from mfg2gen.solving.line.audit import NoPotential
from mfg2gen.solving.simplex import fields
from mfg2gen.solving.simplex.march import SimplexMarch, doubles_needed
from mfg2gen.solving.simplex.view import Simplex
from mfg2gen.solving.stepping import options

DEFAULT_N = {3: (100, 20), 4: (40, 8), 5: (20, 4)}
"""These give a scheme about ten thousand nodes, and `characteristics` a hundred or two, by the number of states."""

_MAX_NODES = 2**30  # The tables of the rows hold 32-bit places.


def formulation_for(game: Simplex, name: str | None) -> Formulation:
    """Return the formulation of this name, or the default one, unless it rests on a claim that fails in this game."""
    if name is not None and (not isinstance(name, str) or name not in FORMULATIONS):
        raise SolveError(unknown("formulation", name, ON_THE_SIMPLEX))
    if name not in (None, *ON_THE_SIMPLEX):
        raise NeedsTwoStates(
            f"`{name}` needs two states, and this game has {game.d}. Use `players`, `potential` or `characteristics`, "
            "or `equilibrium` for a path."
        )
    if game.d > lattice.MAX_STATES:
        raise NeedsTwoStates(
            f"`solve` needs two states, or on the simplex up to {lattice.MAX_STATES}, and this game has {game.d}. Use "
            "`equilibrium` for a path, or `U` for the values at some points."
        )
    if name == "potential" and not game.claim.holds:
        raise _no_potential(game.claim.reason)
    if name == "potential" and game.faces.is_bottomless:
        raise DoesNotApply(
            "`potential` does not apply to this game, because its potential falls without bound towards a face of the "
            "simplex. Cap the cost, or use `players` or `equilibria`."
        )
    return ON_THE_SIMPLEX[name or ("potential" if game.claim.holds and not game.faces.is_bottomless else "players")]


def _no_potential(reason: object) -> DoesNotApply:
    return DoesNotApply(f"`potential` does not apply, because the game has no potential: {reason}. Use `players`.")


def settings(formulation: Formulation, d: int, horizon: float, n: Any = None, **others: Any) -> Settings:
    chosen = options.checked(formulation, horizon, DEFAULT_N[d][not formulation.orders] if n is None else n, **others)
    count = 1 if formulation.potential else d

    def is_too_large(n: int, snapshots: int = len(chosen.times)) -> bool:
        return lattice.size(d, n) > _MAX_NODES or not resources.fits(doubles_needed(d, n, count, snapshots))

    if is_too_large(chosen.n):
        largest = bisect_left(range(1, min(chosen.n, _MAX_NODES)), True, key=is_too_large)
        fewer = ", or ask for fewer `times`" if len(chosen.times) > len(SNAPSHOTS) else ""
        raise SolveError(
            f"With {d} states, n = {chosen.n} has {lattice.size(d, chosen.n):.3g} nodes, which would take about "
            f"{8e-9 * doubles_needed(d, chosen.n, count, len(chosen.times)):.3g} GB of memory, and there is "
            f"{resources.memory() / 1e9:.3g} GB. Lower `n`: n = {largest} would fit{fewer}."
        )
    return chosen


def integrate(game: Simplex, chosen: Settings) -> tuple[Array, int]:
    """Return the fields, of shape (times, nodes, fields), and the number of steps."""
    march = SimplexMarch(game, chosen)
    values = np.empty((len(chosen.times), march.run.nodes, len(march.state)))

    def snapshot(now: int) -> None:
        march.values(values[now])

    march.visit(snapshot)
    return values, march.control.taken


class SimplexGrid(Grid):
    formulations = ON_THE_SIMPLEX

    @property
    def simplex(self) -> Simplex:
        return self.require_game().view(Simplex)

    def settings(self, formulation: str | None, horizon: float, **options: Any) -> Settings:
        return settings(formulation_for(self.simplex, formulation), self.simplex.d, horizon, **options)

    def solve(self, formulation: str | None, **options: Any) -> SolutionData:
        game = self.require_game()
        chosen = self.settings(formulation, game.horizon, **options)
        nodes = lattice.counts(game.d, chosen.n) / chosen.n
        try:
            return (
                self._by_a_scheme(nodes, chosen)
                if chosen.formulation.orders
                else self._by_characteristics(nodes, chosen)
            )
        except NoPotential as refutation:
            if formulation is not None:
                raise _no_potential(refutation) from None
        return self.solve("players", **options)

    def _by_a_scheme(self, nodes: Array, chosen: Settings) -> SolutionData:
        simplex, game, formulation, warnings = self.simplex, self.simplex.game, chosen.formulation, list[str]()
        game.confirm(simplex.seen(nodes, chosen.n), np.resize(game.analysis.in_time.probes(), len(nodes)))
        values, steps = integrate(simplex, chosen)
        if chosen.dt and (warning := simplex.calendar.warning_about(chosen.dt, chosen.times[0])):
            warnings.append(warning)
        if formulation.name == "players":
            warnings += between_nodes(game.analysis, chosen)
        own = {formulation.fields[0]: values[..., 0] if formulation.potential else values}
        return self.result(chosen, nodes, own, warnings, {"steps": steps})

    def _by_characteristics(self, nodes: Array, chosen: Settings) -> SolutionData:
        from mfg2gen.solving.full_systems.points import at_the_nodes

        U, count, warnings, statistics = at_the_nodes(game := self.require_game(), nodes, chosen)
        if not count[0].any():
            raise SolveError(f"With {game.describe()}, no characteristic could be followed. Use `players`.")
        return self.result(chosen, nodes, {"U": U, "count": count}, warnings, statistics)

    def policy(self, result: SolutionData) -> Policy:
        return fields.policy(self.simplex, result)

    def points(self, result: SolutionData, x: Any, t: Any) -> tuple[Array, Array]:
        return result.network.points_on_the_simplex(x, t)

    def interpolate(self, result: SolutionData, field: str, x: Array, t: Array) -> Array:
        found = fields.interpolate(result, result.fields[field], x, t)
        return np.moveaxis(found, -1, 0) if field == "U" else found

    def shocks(self, result: SolutionData, field: str) -> list[Array]:
        return [fields.shocks(result, now) for now in range(len(result.t))]

    def richardson(self, coarse: SolutionData, fine: SolutionData) -> dict[str, Array]:
        return fields.richardson(coarse, fine)
