"""Every grid formulation side by side: how far apart they are, and the paper's panels."""

import textwrap
from collections.abc import Iterator
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from mfg2gen.output.figures import finish, offscreen
from mfg2gen.results.solution import Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STYLES: dict[str, dict[str, Any]] = {
    "players": {"color": "C0", "linewidth": 2.6},
    "primal": {"color": "C2", "linestyle": ":"},
    "potential": {"color": "C1", "linestyle": "--"},
    "dual": {"color": "C0", "linewidth": 2.6},
    "dual_potential": {"color": "C1", "linestyle": "--"},
}


def distances(runs: dict[str, Solution]) -> Iterator[tuple[str, float, float]]:
    """For each comparison at t = 0: its name, and the largest and the mean difference."""
    primal = {name: run.w[0] for name, run in runs.items() if "w" in run.fields}
    dual = {name: run for name, run in runs.items() if "Z" in run.fields}
    gaps = {f"w: {a} - {b}": primal[a] - primal[b] for a, b in combinations(primal, 2)}
    gaps |= {f"Z: {a} - {b}": dual[a].Z[0] - dual[b].Z[0] for a, b in combinations(dual, 2)}
    best = _best(runs)
    gaps |= {
        f"Z(w) - zeta: {name}": np.interp(best.w[0], run.upsilon, run.Z[0]) - best.zeta for name, run in dual.items()
    }
    for name, gap in gaps.items():
        yield name, float(np.abs(gap).max()), float(np.abs(gap).mean())


def _best(runs: dict[str, Solution]) -> Solution:
    return runs.get("potential") or runs["players"]


def figure(runs: dict[str, Solution], notes: list[str]) -> "Figure":
    """`runs` holds the formulations that apply, each at t = 0 and t = T."""
    result = offscreen((13.5, 6.6))
    (w, Upsilon, w_both, text), (Z, zoom, Phi, Z_both) = result.subplots(2, 4)
    best = _best(runs)

    _start_and_end(w, runs, "players", "w", "(a) $w$")
    _start_and_end(Upsilon, runs, "potential", "Upsilon", r"(b) $\Upsilon$")
    _together(w_both, runs, "w", r"(c) $w$ against $\Upsilon_\zeta$, at $t = 0$")
    _start_and_end(Z, runs, "dual", "Z", "(d) $Z$")
    _start_and_end(zoom, runs, "dual", "Z", "(e) zoom of $Z$", inverse=best)
    _start_and_end(Phi, runs, "dual_potential", "Phi", r"(f) $\Phi$")
    _together(Z_both, runs, "Z", r"(g) $Z$ against $\Phi_\upsilon$, at $t = 0$")
    if "dual" in runs:
        low, high = best.w[0].min(), best.w[0].max()
        wrong = any("inverse" in doubt for doubt in runs["dual"].warnings)
        upsilon, width = runs["dual"].upsilon, (0.2 if wrong else 0.75) * (high - low)
        steepest = upsilon[np.argmax(np.abs(np.diff(runs["dual"].Z[0])) * (upsilon[1:] > low) * (upsilon[:-1] < high))]
        centre = steepest if wrong else (low + high) / 2
        zoom.set(xlim=(centre - width, centre + width), ylim=(-0.1, 1.1))
        for ax in (Z, zoom, Z_both):
            ax.axvspan(low, high, color="C3" if wrong else "C2", alpha=0.07, linewidth=0)
            bottom, top = ax.get_ylim()
            ax.set_ylim(bottom, top + 0.2 * (top - bottom))
            ax.legend(loc="upper center", ncols=2, fontsize="x-small")
            verdict = (
                "$Z$ is not the inverse of $w$ at $t = 0$" if wrong else "$Z$ inverts $w$ only in the shaded range"
            )
            ax.set_title(f"{ax.get_title()}\n{verdict}", fontsize="medium")
    text.axis("off")
    text.text(
        0,
        1,
        "\n\n".join(textwrap.fill(note, 44) for note in notes),
        va="top",
        fontsize="small",
        parse_math=False,
        clip_on=True,
    )
    return result


def _start_and_end(
    ax: "Axes", runs: dict[str, Solution], name: str, field: str, title: str, inverse: Solution | None = None
) -> None:
    if name not in runs:
        return _absent(ax, name, title)
    run = runs[name]
    ax.plot(run._grid, run.fields[field][0], color="C0", label="$t = 0$")
    ax.plot(run._grid, run.fields[field][-1], "--", color="0.5", label=f"$t = T = {run.t[-1]:g}$")
    if inverse is not None:
        ax.plot(inverse.w[0], inverse.zeta, ":", color="C3", label=r"$(w, \zeta)$ at $t = 0$")
    finish(ax, run._grid_name, field, title)


def _together(ax: "Axes", runs: dict[str, Solution], field: str, title: str) -> None:
    having = {name: run for name, run in runs.items() if field in run.fields}
    if not having:
        return _absent(ax, "dual", title)
    for name, run in having.items():
        ax.plot(run._grid, run.fields[field][0], label=name, **_STYLES[name])
    finish(ax, run._grid_name, field, title)


def _absent(ax: "Axes", name: str, title: str) -> None:
    ax.set(xticks=[], yticks=[])
    ax.set_title(title, fontsize="medium")
    ax.text(0.5, 0.5, f"no {name} solution", ha="center", color="0.4", transform=ax.transAxes)
