"""Every grid formulation side by side: how far apart they are, and the paper's panels."""

import textwrap
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from mfg2gen.base.result_warnings import Kind
from mfg2gen.output.figures.style import finish, label, offscreen
from mfg2gen.records.results import SolutionData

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


def distances(runs: Mapping[str, SolutionData]) -> Iterator[tuple[str, float, float]]:
    """Return, for each comparison at t = 0, its name, and the largest and the mean difference."""
    primal = {name: run.fields["w"][0] for name, run in runs.items() if "w" in run.fields}
    dual = {name: run for name, run in runs.items() if "Z" in run.fields}
    gaps = {f"w: {a} - {b}": primal[a] - primal[b] for a, b in combinations(primal, 2)}
    gaps |= {f"Z: {a} - {b}": dual[a].fields["Z"][0] - dual[b].fields["Z"][0] for a, b in combinations(dual, 2)}
    best = _best(runs)
    gaps |= {
        f"Z(w) - zeta: {name}": np.interp(best.fields["w"][0], run.grid, run.fields["Z"][0]) - best.grid
        for name, run in dual.items()
    }
    for name, gap in gaps.items():
        yield name, float(np.abs(gap).max()), float(np.abs(gap).mean())


def _best(runs: Mapping[str, SolutionData]) -> SolutionData:
    return runs.get("potential") or runs["players"]


def figure(runs: Mapping[str, SolutionData], notes: list[str]) -> "Figure":
    """Draw the comparison. `runs` holds the formulations that apply, each at t = 0 and t = T."""
    result = offscreen((13.5, 6.6))
    (w, Upsilon, w_both, text), (Z, zoom, Phi, Z_both) = result.subplots(2, 4)
    best = _best(runs)

    _start_and_end(w, runs.get("players"), "players", "w", "(a) $w$")
    _start_and_end(Upsilon, runs.get("potential"), "potential", "Upsilon", r"(b) $\Upsilon$")
    _together(w_both, runs, "w", r"(c) $w$ against $\Upsilon_\zeta$, at $t = 0$")
    sign = _mark_the_range(runs["dual"], best, [Z, zoom, Z_both], zoom) if "dual" in runs else ""
    _start_and_end(Z, runs.get("dual"), "dual", "Z", f"(d) $Z${sign}")
    _start_and_end(zoom, runs.get("dual"), "dual", "Z", f"(e) zoom of $Z${sign}", inverse=best)
    _start_and_end(Phi, runs.get("dual_potential"), "dual_potential", "Phi", r"(f) $\Phi$")
    _together(Z_both, runs, "Z", rf"(g) $Z$ against $\Phi_\upsilon$, at $t = 0${sign}")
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


def _mark_the_range(dual: SolutionData, primal: SolutionData, panels: list["Axes"], zoom: "Axes") -> str:
    """Shade the range of w, zoom in on it or on a jump of Z within it, and return a line for the titles."""
    low, high = primal.fields["w"][0].min(), primal.fields["w"][0].max()
    is_wrong = Kind.NOT_THE_INVERSE.is_among(dual.warnings)
    for ax in panels:
        ax.axvspan(low, high, color="C3" if is_wrong else "C2", alpha=0.07, linewidth=0)
    centre, reach = (low + high) / 2, 0.75 * (high - low)
    if is_wrong:
        within = (dual.grid[1:] > low) & (dual.grid[:-1] < high)
        centre, reach = dual.grid[np.argmax(np.abs(np.diff(dual.fields["Z"][0])) * within)], 0.2 * (high - low)
    zoom.set(xlim=(centre - reach, centre + reach) if reach else None, ylim=(-0.1, 1.1))
    return "\n$Z$ is not the inverse of $w$ at $t = 0$" if is_wrong else "\n$Z$ inverts $w$ only in the shaded range"


def _start_and_end(
    ax: "Axes", run: SolutionData | None, name: str, field: str, title: str, inverse: SolutionData | None = None
) -> None:
    if run is None:
        return _absent(ax, name, title)
    ax.plot(run.grid, run.fields[field][0], color="C0", label="$t = 0$")
    ax.plot(run.grid, run.fields[field][-1], "--", color="0.5", label=f"$t = T = {run.t[-1]:g}$")
    if inverse is not None:
        ax.plot(inverse.fields["w"][0], inverse.grid, ":", color="C3", label=r"$(w, \zeta)$ at $t = 0$")
    finish(ax, label(run.grid_name), label(field), title)


def _together(ax: "Axes", runs: Mapping[str, SolutionData], field: str, title: str) -> None:
    having = {name: run for name, run in runs.items() if field in run.fields}
    if not having:
        return _absent(ax, "dual", title)
    for name, run in having.items():
        ax.plot(run.grid, run.fields[field][0], label=name, **_STYLES[name])
    finish(ax, label(run.grid_name), label(field), title)


def _absent(ax: "Axes", name: str, title: str) -> None:
    ax.set(xticks=[], yticks=[])
    ax.set_title(title, fontsize="medium")
    ax.text(0.5, 0.5, f"no {name} solution", ha="center", color="0.4", transform=ax.transAxes)
