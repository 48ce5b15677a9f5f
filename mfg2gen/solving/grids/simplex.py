"""A user's options → GridResult on the simplex, with the doubts that apply to it."""

from bisect import bisect_left
from typing import Any

import numpy as np

from mfg2gen.base import resources
from mfg2gen.base.arrays import Array
from mfg2gen.base.doubts import Kind
from mfg2gen.errors import DoesNotApply, NeedsTwoStates, SolveError, unknown
from mfg2gen.formulas.inputs import TIME, ZETA
from mfg2gen.records import lattice
from mfg2gen.records.results import GridResult
from mfg2gen.records.settings import FORMULATIONS, ON_THE_SIMPLEX, SNAPSHOTS, Formulation, Settings
from mfg2gen.solving.line.audit import NoPotential
from mfg2gen.solving.simplex.march import March, doubles_needed
from mfg2gen.solving.simplex.view import Simplex
from mfg2gen.solving.stepping import options

DEFAULT_N = {3: (100, 20), 4: (40, 8), 5: (20, 4)}
"""By the number of states: for a scheme, about ten thousand nodes, and for `characteristics` a hundred or two."""

_MAX_NODES = 2**30  # The tables of the rows hold 32-bit places.


def formulation_for(game: Simplex, name: str | None) -> Formulation:
    """The formulation of this name, or the default one, unless it rests on a claim that fails in this game."""
    if name is not None and (not isinstance(name, str) or name not in FORMULATIONS):
        raise SolveError(unknown("formulation", name, ON_THE_SIMPLEX))
    if name not in (None, *ON_THE_SIMPLEX):
        raise NeedsTwoStates(
            f"`{name}` needs two states, and this game has {game.d}. Use `players`, `potential` or `characteristics`, "
            "or "
            "`equilibrium` for a path."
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
    fields = 1 if formulation.potential else d

    def is_too_large(n: int, snapshots: int = len(chosen.times)) -> bool:
        return lattice.size(d, n) > _MAX_NODES or not resources.fits(doubles_needed(d, n, fields, snapshots))

    if is_too_large(chosen.n):
        largest = bisect_left(range(1, min(chosen.n, _MAX_NODES)), True, key=is_too_large)
        fewer = ", or ask for fewer `times`" * (len(chosen.times) > len(SNAPSHOTS))
        raise SolveError(
            f"With {d} states, n = {chosen.n} has {lattice.size(d, chosen.n):.3g} nodes, which would take about "
            f"{8e-9 * doubles_needed(d, chosen.n, fields, len(chosen.times)):.3g} GB of memory, and there is "
            f"{resources.memory() / 1e9:.3g} GB. Lower `n`: n = {largest} would fit{fewer}."
        )
    return chosen


def solve(game: Simplex, formulation: str | None, **given: Any) -> GridResult:
    """If the run shows that the game has no potential, the default changes, and `potential` is refused."""
    chosen = settings(formulation_for(game, formulation), game.d, game.horizon, **given)
    try:
        return _result(game, chosen)
    except NoPotential as refutation:
        if formulation is not None:
            raise _no_potential(refutation) from None
    return solve(game, "players", **given)


def again(game: Simplex, result: GridResult, **changes: Any) -> GridResult:
    """The run that gave `result`, with some options changed."""
    kept = {name: value for name, value in result.settings.items() if name != "horizon"}
    return solve(game, result.formulation, **(kept | {"times": result.t} | changes))


def integrate(game: Simplex, chosen: Settings) -> tuple[Array, int]:
    """Shape (times, nodes, fields), and the number of steps."""
    march = March(game, chosen)
    values = np.empty((len(chosen.times), march.run.nodes, len(march.state)))

    def snapshot(now: int) -> None:
        march.values(values[now])

    march.visit(snapshot)
    return values, march.pace.taken


def _result(simplex: Simplex, chosen: Settings) -> GridResult:
    game, n, times, formulation = simplex.game, chosen.n, chosen.times, chosen.formulation
    nodes, doubts = lattice.counts(game.d, n) / n, list[str]()
    if formulation.orders:
        if game.analysis.constraining & {TIME, ZETA}:
            game.inspect(simplex.seen(nodes, n), np.resize(game.analysis.in_time.probes(), len(nodes)))
        values, steps = integrate(simplex, chosen)
        fields: dict[str, Any] = {formulation.fields[0]: values[..., 0] if formulation.potential else values}
        record, statistics = {"dt": chosen.dt, "order": chosen.order}, {"steps": steps}
        if chosen.dt and (doubt := simplex.calendar.doubt_about(chosen.dt, times[0])):
            doubts.append(doubt)
        if formulation.name == "players" and (share := game.analysis.narrow_feature(1 / n)) is not None:
            doubts.append(
                f"The model has a feature near a share of {share:.4g} that is narrower than two cells, and `players` "
                "sees only the nodes. Raise `n`, or use `characteristics`."
            )
    else:
        from mfg2gen.solving.full_systems.points import evaluate

        points = np.tile(nodes, (len(times), 1)), np.repeat(times, len(nodes))
        found, doubts = evaluate(game, "U", *points, chosen.tolerance or 0, chosen.threads)
        if not found.counts[: len(nodes)].any():
            raise SolveError(f"With {game.describe()}, no characteristic could be followed. Use `players`.")
        fields = {
            "U": found.y[:, : game.d].reshape(len(times), *nodes.shape),
            "count": found.counts.reshape(len(times), -1),
        }
        # As on the line, `count` says where the potential has chosen.
        doubts = [doubt for doubt in doubts if not Kind.LOWEST_POTENTIAL.is_among([doubt])]
        record, statistics = {"tolerance": chosen.tolerance}, {}
    return GridResult(
        formulation=formulation.name,
        t=times,
        grid=nodes,
        fields=fields,
        parameters=dict(game.parameters),
        settings={"horizon": game.horizon, "n": n, **record},
        formulas=dict(game.formulas),
        warnings=tuple(doubts),
        statistics=statistics,
        network=game.network,
    )
