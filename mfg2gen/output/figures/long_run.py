"""Pictures of the long run."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mfg2gen.base.arrays import Array
from mfg2gen.errors import SolveError, unknown
from mfg2gen.output.figures.networks import LABELS, MAX_CURVES, name_the_ticks, names_along
from mfg2gen.output.figures.style import MAX_LABELS, axes, distinct, finish, label, plain, shades
from mfg2gen.output.files.schema import BY_LABEL, arrays_of
from mfg2gen.records.labels import name_of_state
from mfg2gen.records.long_run import KINDS, Branch, BranchesData, StationaryData

_LINES = {"determinate": ("-", "C0"), "indeterminate": ("-.", "C2"), "unstable": ("--", "C3"), "neutral": (":", "0.35")}
_MARKS = {"fold": "o", "branch": "s", "hopf": "D"}
_ONE_SHARE = 6  # States, up to which one state's share is drawn.


def steady_states(members: Sequence[StationaryData], field: str, ax: Axes | None) -> Axes:
    """Draw bars for a few states. States that are pairs (k, kind) get a curve over k for each kind."""
    if field not in (known := arrays_of(members[0])):
        raise SolveError(unknown("field of a stationary equilibrium", field, known))
    ax, axis, count = axes(ax), BY_LABEL[field].axis, len(members)
    names, costs = names_along(members[0].network, axis), np.array([member.mean_cost for member in members])
    colours = shades(ax, costs, "mean cost") if count > MAX_CURVES else [f"C{k}" for k in range(count)]
    states: Any = members[0].states
    is_grid = (
        axis == "state"
        and count == 1
        and all(isinstance(x, tuple) and len(x) == 2 and isinstance(x[0], int) for x in states)
    )
    if is_grid and len(names) > MAX_CURVES and len(kinds := list(dict.fromkeys(x[1] for x in states))) <= MAX_LABELS:
        for kind in kinds:
            own = [k for k, state in enumerate(states) if state[1] == kind]
            ax.plot([states[k][0] for k in own], known[field][own], label=f"(k, {plain(name_of_state(kind))})")
        return finish(ax, "k", LABELS[field])
    for k, (member, colour, cost) in enumerate(zip(members, colours, distinct(costs), strict=True)):
        text = ", ".join(filter(None, [f"cost {cost}", member.known_stability])) if 1 < count <= MAX_CURVES else None
        values, places = arrays_of(member)[field], np.arange(len(names))
        if len(names) > MAX_CURVES:
            ax.plot(places, values, color=colour, label=text)
        else:
            ax.bar(places + 0.8 * ((k + 0.5) / count - 0.5), values, 0.8 / count, color=colour, label=text)
    if len(names) > MAX_CURVES:
        name_the_ticks(ax.xaxis, names)
    else:
        ax.set_xticks(range(len(names)), names)
    return finish(ax, axis, LABELS[field], is_filled=len(names) <= MAX_CURVES)


def _measure(found: BranchesData, field: Any) -> tuple[Callable[[Branch], Array], str]:
    network = found.network
    if field == "mean_cost":
        return lambda branch: branch.mean_cost, "mean cost"
    if isinstance(field, str) and field in network.means:
        return lambda branch: branch.means[field], label(field)
    if field is None and len(network.states) > _ONE_SHARE:
        return (
            (lambda branch: branch.theta.max(axis=1), "largest share")
            if not network.means
            else _measure(found, network.means[0])
        )
    names = list(map(name_of_state, network.states))
    if field is None:
        k = int(np.ptp(np.vstack([branch.theta for branch in found.branches]), axis=0).round(6).argmax())
    elif (place := network.labels.find(field)) is not None:
        k = place
    else:
        raise SolveError(unknown("state or mean", field, [*names[:20], *network.means, "mean_cost"]))
    return lambda branch: branch.theta[:, k], f"share in state {names_along(network, 'state')[k]}"


def diagram(found: BranchesData, field: Any, ax: Axes | None) -> Axes:
    (measure, text), ax, named = _measure(found, field), axes(ax), set[str]()

    def once(name: str) -> str | None:
        is_new = name not in named
        named.add(name)
        return name if is_new else None

    for branch in found.branches:
        # A stretch is neutral only if both its ends are, since a bifurcation itself is.
        pairs = zip(branch.stability[:-1], branch.stability[1:], strict=True)
        start, heights = 0, measure(branch)
        for sign, run in groupby(str(second if first == "neutral" else first) for first, second in pairs):
            part, (style, colour) = slice(start, (start := start + len(list(run))) + 1), _LINES[sign]
            ax.plot(branch.values[part], heights[part], style, color=colour, label=once(sign))
    for bifurcation in found.bifurcations:
        misses = [
            np.abs(x.theta - bifurcation.theta).max(axis=1) + np.abs(x.values - bifurcation.value)
            for x in found.branches
        ]
        k, marker, name = np.argmin([x.min() for x in misses]), _MARKS[bifurcation.kind], KINDS[bifurcation.kind]
        height = measure(found.branches[k])[misses[k].argmin()]
        ax.plot(bifurcation.value, height, marker, color="black", markerfacecolor="white", zorder=3, label=once(name))
    ax.margins(x=0)
    return finish(ax, label(found.parameter), text)
