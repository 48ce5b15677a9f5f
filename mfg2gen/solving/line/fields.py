"""Numbers read off the fields on a grid: values between nodes, Legendre transforms, and errors."""

import numpy as np
from numpy.typing import ArrayLike

from mfg2gen.base.arrays import Array
from mfg2gen.base.inputs import real_array
from mfg2gen.errors import SolveError
from mfg2gen.records.results import SolutionData
from mfg2gen.solving.line import fronts

ROUNDING = 1e-12
"""A point is on a node if it is nearer to it than this part of the axis."""

_LEVEL = 1e-9  # Z has not left 0 or 1 if it is this near.


def inside(name: str, values: ArrayLike, axis: Array) -> Array:
    points, slack = real_array(name, values), ROUNDING * np.abs(axis).max()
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


def legendre(solution: SolutionData, points: Array) -> Array:
    """Return the Legendre transform: at each time a sup if the slope rises from end to end, and otherwise an inf."""
    dual = "Phi" in solution.fields
    values, slopes = (solution.fields[name] for name in (("Phi", "Z") if dual else ("Upsilon", "w")))
    result = np.empty((len(values), len(points)))
    for now, (u, slope) in enumerate(zip(values, slopes, strict=True)):
        part = _range_of_w(slope) if dual else slice(None)
        sign, x, u = 1 if slope[part][-1] >= slope[part][0] else -1, solution.grid[part], u[part]
        result[now] = [sign * np.max(sign * (point * x - u)) for point in points]
    return result


def _range_of_w(Z: Array) -> slice:
    """Return the nodes over which Z is the inverse of w, and a node more on each side.

    Where w increases, a boundary layer may fall from the left limit to where Z starts to rise, and from where it stops
    to the right limit. So only Z's greatest rise is kept, if it has one, and only as far as Z is a share.
    """
    start, stop, share = 0, len(Z), np.clip(Z, 0, 1)
    rise = share - np.minimum.accumulate(share)
    if rise.max() > 0.5:
        stop = int(np.argmax(rise)) + 1
        start = stop - 1 - int(np.argmin(share[:stop][::-1]))
    is_share = (Z[start:stop] > _LEVEL) & (Z[start:stop] < 1 - _LEVEL)
    edges = np.flatnonzero(np.diff(np.pad(is_share, 1))).reshape(-1, 2) + start
    first, last = max(edges.tolist(), key=lambda edge: np.ptp(Z[edge[0] : edge[1]]), default=(start, stop))
    return slice(max(first - 1, start), min(last + 1, stop))


def richardson(coarse: SolutionData, fine: SolutionData) -> dict[str, Array]:
    """Return the error of each field, from a run on a grid twice as fine."""
    gain, errors = 1 / (1 - 2.0 ** -coarse.settings["order"]), {}
    for name, values in coarse.fields.items():
        errors[name] = gain * np.abs(values - fine.fields[name][:, ::2])
        for error, coarse_row, fine_row in zip(errors[name], values, fine.fields[name], strict=True):
            fronts.cover(error, coarse_row, fine_row)
    return errors
