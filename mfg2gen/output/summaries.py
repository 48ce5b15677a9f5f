"""What a result shows of itself: enough to tell it from another."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mfg2gen.output.summary import Summary
from mfg2gen.records.results import FirstEvents, GridResult, Path, Play

_MAX_ROWS = 20
_PATH_DIGITS = 10


def assignments(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in values.items() if isinstance(value, int | float))


def _warnings(doubts: Sequence[str]) -> list[str]:
    return [f"Warning: {doubt}" for doubt in doubts]


def solution(result: GridResult, rows: int = 5) -> Summary:
    """The fields at some nodes, at the first time."""
    nodes = np.unique(np.linspace(0, len(result.grid) - 1, rows).round().astype(int))
    steps = "".join(f", {count} {name}" for name, count in result.statistics.items())
    title = f"{result.formulation}: {assignments(result.parameters | result.settings)}{steps}. At t = {result.t[0]:g}:"
    table = [[result.grid[k], *(values[0, k] for values in result.fields.values())] for k in nodes]
    return Summary(title, [result.grid_name, *result.fields], table, _warnings(result.warnings))


def paths(members: Sequence[Path], doubts: Sequence[str], most: int | None = _MAX_ROWS) -> Summary:
    title = f"{len(members)} {'equilibrium' if len(members) == 1 else 'equilibria'}"
    if members:
        values = assignments({**(members[0].parameters or {}), "horizon": float(members[0].t[-1])})
        title += f" from zeta = {members[0].zeta[0]:g}, with {values}:"
    rows = [[x.zeta[-1], x.w[0], x.U1[0], x.U2[0], x.potential, f"{x.exploitability:.1e}"] for x in members[:most]]
    more = [f"And {len(members) - len(rows)} more."] * (len(members) > len(rows))
    header = ["zeta(T)", "w(0)", "U1(0)", "U2(0)", "potential", "exploitability"]
    return Summary(title, header, rows, more + _warnings(doubts), _PATH_DIGITS)


def events(found: FirstEvents) -> Summary:
    rows = [
        [name, *((event.zeta, found.horizon - event.time_to_go, event.time_to_go) if event else [None] * 3)]
        for name, event in (("loss of monotonicity", found.monotonicity_loss), ("first shock", found.shock))
    ]
    title = f"Events within the horizon {found.horizon:g}:"
    return Summary(title, ["", "zeta", "t", "time to go"], rows, _warnings(found.warnings))


def finite_game(play: Play) -> Summary:
    rows = []
    for now in np.linspace(0, len(play.t) - 1, 5).round().astype(int):
        quantiles = play.shares[np.searchsorted(play.law[now].cumsum(), [0.05, 0.5, 0.95])]
        rows.append([play.t[now], play.mean[now], *quantiles, play.law[now, play.shares > 0.5].sum()])
    title = f"The share of {len(play.shares) - 1} players in state 1, with {play.paths.shape[1]} sample paths:"
    return Summary(title, ["t", "mean", "5%", "median", "95%", "chance above 1/2"], rows, _warnings(play.warnings), 4)
