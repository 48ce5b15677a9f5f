"""What a result shows of itself: enough to tell it from another."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from mfg2gen.base.arrays import Array, Indices
from mfg2gen.output.summary import Summary
from mfg2gen.records import lattice
from mfg2gen.records.labels import Label, name_of_state
from mfg2gen.records.network import Network
from mfg2gen.records.results import (
    CONSISTENT,
    PARTIAL,
    UNIQUE,
    EventsData,
    FiniteGameData,
    OptimumData,
    Path,
    SolutionData,
)

_MAX_ROWS = 20
_MAX_COLUMNS = 5
_PATH_DIGITS = 10
_OPTIMALITY = {
    UNIQUE: "It is the global optimum, since the planner's problem is convex.",
    CONSISTENT: "It is the cheapest path that meets the conditions for an optimum, in a consistent search.",
    PARTIAL: "It is the cheapest that was found, and may be only a local optimum.",
}
_COMPLETENESS = {
    UNIQUE: "It is unique, since the game is monotone.",
    CONSISTENT: "The list is consistent: the search saw no sign of another, though it proves nothing.",
    PARTIAL: "The list is partial.",
}


def assignments(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in values.items() if isinstance(value, int | float))


def warning_notes(warnings: Sequence[str]) -> list[str]:
    return [f"Warning: {warning}" for warning in warnings]


def solution(result: SolutionData, rows: int = 5) -> Summary:
    """Return the fields at some nodes, at the first time."""
    nodes = np.unique(np.linspace(0, len(result.grid) - 1, rows).round().astype(int))
    steps = "".join(f", {count} {name}" for name, count in result.statistics.items())
    title = f"{result.formulation}: {assignments(result.parameters | result.settings)}{steps}. At t = {result.t[0]:g}:"
    columns = {result.grid_name: result.grid} | {name: values[0] for name, values in result.fields.items()}
    if result.grid.ndim > 1:
        nodes, columns = _landmarks(result, rows), dict(_by_state(columns, result.states))
    table = [[values[k] for values in columns.values()] for k in nodes]
    return Summary(title, list(columns), table, warning_notes(result.warnings))


def _landmarks(result: SolutionData, rows: int) -> Indices:
    """Return the nodes nearest to the corners of the simplex, its centre, and the middles of its edges."""
    d, eye = len(result.states), np.eye(len(result.states))
    points = [*eye, np.full(d, 1 / d), *((eye[i] + eye[j]) / 2 for i, j in combinations(range(d), 2))]
    return np.array([lattice.index_of(lattice.nearest(x, result.settings["n"])) for x in points[: max(rows, d + 1)]])


def _by_state(columns: Mapping[str, Array], states: Sequence[Label]) -> Iterator[tuple[str, Array]]:
    for name, values in columns.items():
        if values.ndim == 1:
            yield name, values
            continue
        for state, column in zip(states, values.T, strict=True):
            yield f"{name.replace('nodes', 'theta')}_{name_of_state(state)}", column


def shares_in_words(network: Network, shares: Array) -> str:
    """Name the largest shares, in the order of the states."""
    shown = np.sort(np.argsort(-shares, kind="stable")[:_MAX_COLUMNS])
    return ", ".join(f"{name_of_state(network.states[k])} = {shares[k]:.6g}" for k in shown) + (
        ", ..." if len(shares) > len(shown) else ""
    )


def _setting(path: Path) -> str:
    start = f"zeta = {path.zeta[0]:g}" if len(path.states) == 2 else shares_in_words(path.network, path.theta[0])
    horizon = np.inf if path.is_endless else float(path.t[-1])
    return f"from {start}, with {assignments({**(path.parameters or {}), 'horizon': horizon})}"


def some_states(count: int) -> list[int]:
    return list(np.unique(np.linspace(0, count - 1, min(count, _MAX_ROWS // 2)).round().astype(int)))


def telling_states(shares: Array) -> Indices:
    """Return the few in which these rows differ most, or else the fullest."""
    return np.sort(np.argsort(-(np.ptp(shares, axis=0) + 1e-3 * shares[0]), kind="stable")[:_MAX_COLUMNS])


def plan(best: OptimumData) -> Summary:
    summary, shown = path(best, "The planner's path"), some_states(len(best.states))
    rows = [[*row[:3], best.taxes[0, k], best.taxes[-1, k]] for row, k in zip(summary.rows, shown, strict=True)]
    header = [*summary.header[:3], *(f"tax({time:g})" for time in best.t[[0, -1]])]
    notes = [note for note in summary.notes if not note.startswith(("Cost", "Warning"))]
    notes += [f"Cost {best.cost:.{_PATH_DIGITS}g}, error {best.error:.1e}. {_OPTIMALITY[best.completeness]}"]
    return summary._replace(header=header, rows=rows, notes=notes + warning_notes(best.warnings))


def path(member: Path, name: str = "An equilibrium") -> Summary:
    shown, first, last = some_states(len(member.states)), member.t[0], member.t[-1]
    rows = [[name_of_state(member.states[k]), member.theta[0, k], member.theta[-1, k], member.U[0, k]] for k in shown]
    potential = "" if member.potential is None else f", potential {member.potential:.{_PATH_DIGITS}g}"
    notes = [f"These are {len(shown)} of {len(member.states)} states."] if len(shown) < len(member.states) else []
    notes.append(
        f"Cost {member.cost:.{_PATH_DIGITS}g}{potential}, exploitability {member.exploitability:.1e}, error "
        f"{member.error:.1e}."
    )
    header = ["state", f"theta({first:g})", f"theta({last:g})", f"U({first:g})"]
    return Summary(f"{name} {_setting(member)}:", header, rows, notes + warning_notes(member.warnings), 8)


def paths(
    members: Sequence[Path], warnings: Sequence[str], completeness: str = "", most: int | None = _MAX_ROWS
) -> Summary:
    title = f"{len(members)} {'equilibrium' if len(members) == 1 else 'equilibria'}"
    title += f" {_setting(members[0])}:" if members else ""
    if not members or len(members[0].states) == 2:
        header, digits = ["zeta(T)", "w(0)", "U1(0)", "U2(0)"], _PATH_DIGITS
        rows = [[x.zeta[-1], x.w[0], x.U1[0], x.U2[0]] for x in members]
    else:
        finals = np.array([x.theta[-1] for x in members])
        shown = telling_states(finals)
        header, digits = [*(f"theta_{name_of_state(members[0].states[k])}(T)" for k in shown), "cost"], 7
        rows = [[*final[shown], x.cost] for final, x in zip(finals, members, strict=True)]
    rows = [[*row, x.potential, f"{x.exploitability:.1e}"] for row, x in zip(rows, members[:most], strict=False)]
    notes = [f"And {len(members) - len(rows)} more."] if len(members) > len(rows) else []
    notes += [_COMPLETENESS[completeness]] if completeness else []
    return Summary(title, [*header, "potential", "exploitability"], rows, notes + warning_notes(warnings), digits)


def events(found: EventsData) -> Summary:
    rows = [
        [name, *((event.zeta, found.horizon - event.time_to_go, event.time_to_go) if event else [None] * 3)]
        for name, event in (("loss of monotonicity", found.monotonicity_loss), ("first shock", found.shock))
    ]
    title = f"Events within the horizon {found.horizon:g}:"
    return Summary(title, ["", "zeta", "t", "time to go"], rows, warning_notes(found.warnings))


def finite_game(play: FiniteGameData, gain: float | None) -> Summary:
    moments, rows = np.linspace(0, len(play.t) - 1, 5).round().astype(int), []
    if play.shares.ndim == 1:
        header, what = (
            ["mean", "5%", "median", "95%", "chance above 1/2"],
            f"share of {play.players} players in state 1",
        )
        for now in moments:
            quantiles = play.shares[np.searchsorted(play.law[now].cumsum(), [0.05, 0.5, 0.95])]
            rows.append([play.t[now], play.mean[now], *quantiles, play.law[now, play.shares > 0.5].sum()])
    else:
        header = [f"{word} {name_of_state(state)}" for state in play.states for word in ("mean", "sd")]
        what, mean = f"shares of {play.players} players", play.mean
        both = np.stack([mean, np.sqrt(np.maximum(play.law @ play.shares**2 - mean**2, 0))], axis=-1)
        rows = [[play.t[now], *both[now].ravel()] for now in moments]
    notes = [] if gain is None else [f"One player could gain {gain:.3g} by leaving the mean-field strategy."]
    title = f"The {what}, with {play.paths.shape[1]} sample paths:"
    return Summary(title, ["t", *header], rows, notes + warning_notes(play.warnings), 4)
