"""Numbers read off a solution: values between nodes, Legendre transforms, shocks and errors."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mfg2gen.arrays import Array
from mfg2gen.errors import SolveError
from mfg2gen.solving.instance import real_array

if TYPE_CHECKING:
    from mfg2gen.results.solution import Solution


def inside(name: str, values: ArrayLike, axis: Array) -> Array:
    points, slack = real_array(name, values), 1e-12 * np.abs(axis).max()
    if not ((points >= axis[0] - slack) & (points <= axis[-1] + slack)).all():
        raise SolveError(f"`{name}` must lie between {axis[0]:g} and {axis[-1]:g}, where the solution is known.")
    return points


def bilinear(grid: Array, times: Array, values: Array, x: Array, t: Array) -> Array:
    try:
        x, t = np.broadcast_arrays(x, t)
    except ValueError:
        raise SolveError(
            f"The points, of shape {x.shape}, and the times, of shape {t.shape}, do not broadcast."
        ) from None
    row, column = np.interp(t, times, np.arange(len(times))), np.interp(x, grid, np.arange(len(grid)))

    def along(rows: Array) -> Array:
        left, right = (values[rows.astype(int), end(column).astype(int)] for end in (np.floor, np.ceil))
        return np.asarray(left + column % 1 * (right - left))

    early, late = along(np.floor(row)), along(np.ceil(row))
    return early + row % 1 * (late - early)


def legendre(solution: "Solution", points: Array) -> Array:
    """At each time a sup if the slope rises from end to end, and otherwise an inf."""
    dual = "Phi" in solution.fields
    values, slopes = (solution.fields[solution._field(name)] for name in (("Phi", "Z") if dual else ("Upsilon", "w")))
    result = np.empty((len(values), len(points)))
    for now, (u, slope) in enumerate(zip(values, slopes, strict=True)):
        part = _range_of_w(slope) if dual else slice(None)
        sign, x, u = 1 if slope[part][-1] >= slope[part][0] else -1, solution._grid[part], u[part]
        result[now] = [sign * np.max(sign * (point * x - u)) for point in points]
    return result


def _range_of_w(Z: Array) -> slice:
    """The longest stretch of nodes over which Z is a share, and a node more on each side."""
    edges = np.flatnonzero(np.diff(np.pad((Z > 1e-9) & (Z < 1 - 1e-9), 1))).reshape(-1, 2)
    start, stop = max(edges.tolist(), key=lambda edge: edge[1] - edge[0], default=(0, len(Z)))
    return slice(max(start - 1, 0), stop + 1)


def jumps(grid: Array, values: Array, falling_only: bool) -> Array:
    """Where five cells hold a change several times that of the five cells on either side."""
    change = np.nan_to_num(-np.diff(values))
    size = np.maximum(change, 0) if falling_only else np.abs(change)
    floor = 1e-3 * np.abs(change).sum() + 1e-9 * np.nanmax(np.abs(values), initial=0)
    padded, places = np.pad(np.abs(change), 7, "edge"), []
    total = np.convolve(padded, np.ones(5), "same")
    core, sides = total[7:-7], np.maximum(total[2:-12], total[12:-2])
    for k in np.flatnonzero((core > 3 * sides) & (core > floor) & (size > 0)).tolist():
        near = np.arange(max(k - 2, 0), min(k + 3, len(size)))
        if k == near[0] + np.argmax(size[near]):
            excess = np.maximum(size[near] - sides[k] / 5, 0)
            if excess.any():
                places.append(np.average(((grid[1:] + grid[:-1]) / 2)[near], weights=excess))
    return np.array(places)


def error_by_refinement(solution: "Solution") -> dict[str, Array]:
    """Richardson's estimate. For `characteristics`, the change under a tolerance a hundred times smaller."""
    chosen = solution.settings
    if "tolerance" in chosen:
        finer, every, gain = {"tolerance": max(chosen["tolerance"] / 100, 1e-11)}, 1, 1.0
    else:
        finer, every = {"n": 2 * chosen["n"], "dt": chosen["dt"] and chosen["dt"] / 2}, 2
        gain = 1 / (1 - 2.0 ** -chosen["order"])
    fine = solution._again("estimate its error", **finer)
    return {name: gain * np.abs(values - fine.fields[name][:, ::every]) for name, values in solution.fields.items()}
