"""Paths as piecewise polynomials, and the scheme that they solve.

On each interval, U and θ are polynomials of degree 7, held by their values at Gauss's eight nodes. They solve the
discontinuous Galerkin equations, θ with its inflow from the left and U from the right. The scheme has order 15 at the
edges, damps any stiff part, and never evaluates a formula at an edge, where it may jump or be infinite.
"""

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from mfg2gen.base.arrays import Array, Indices
from mfg2gen.kernels.declarations import Basis, Gaps, Modes, Size

LANES: int = Size.LANES

_roots, _weights = legendre.leggauss(LANES)
NODES, WEIGHTS = (_roots + 1) / 2, _weights / 2
"""These are the nodes and the weights on the interval from 0 to 1."""

TO_LEGENDRE = np.linalg.inv(legendre.legvander(_roots, LANES - 1)).T
"""values @ TO_LEGENDRE are the coefficients of their polynomial."""

AT_START, AT_END = legendre.legvander([-1, 1], LANES - 1) @ TO_LEGENDRE.T

_SLOPES = 2 * legendre.legvander(_roots, LANES - 2) @ legendre.legder(TO_LEGENDRE.T)
FORWARDS = _SLOPES + np.outer(AT_START / WEIGHTS, AT_START)
BACKWARDS = FORWARDS[::-1, ::-1]
"""The scheme is FORWARDS @ (θ − inflow) = width × g, and BACKWARDS @ (U − inflow) = width × (h − ρU)."""

DERIVATIVES = np.array([BACKWARDS.T, FORWARDS.T])
"""These are the two matrices, by columns."""

_ENTRIES_AT_A_TIME = 2**22

_TABLES = {
    "nodes": NODES,
    "weights": WEIGHTS,
    "at_start": AT_START,
    "at_end": AT_END,
    "rising": (2 * np.arange(LANES) + 1) / (np.arange(LANES) + 1),
    "to_legendre": TO_LEGENDRE.T,
    "by_node": TO_LEGENDRE,
    "to_powers": [np.pad(legendre.leg2poly(row[: k + 1]), (0, LANES - 1 - k)) for k, row in enumerate(np.eye(LANES))],
    "derivatives": DERIVATIVES,
    "slopes": [edge @ derivative for derivative in (BACKWARDS, FORWARDS) for edge in (AT_START, AT_END)],
}
BASIS = Basis(**{name: tuple(np.ravel(table)) for name, table in _TABLES.items()})


def _modes() -> list[Any]:
    values, vectors = np.linalg.eig(FORWARDS)
    upper = np.flatnonzero(values.imag > 0)[np.argsort(values.real[values.imag > 0])]
    rows, columns = np.linalg.inv(vectors)[upper], 2 * vectors[:, upper]
    to_modes, to_nodes = np.vstack([rows.real, rows.imag]), np.hstack([columns.real, -columns.imag])
    eigenvalues, inverse = (*values[upper].real, *values[upper].imag), np.linalg.inv(FORWARDS)
    return [
        Modes(*(tuple(x.T.ravel()) for x in (to_modes[:, way], to_nodes[way], inverse[way, way])), eigenvalues)
        for way in (slice(None, None, -1), slice(None))
    ]


MODES = _modes()
"""These are the eigenvalues and the eigenvectors of BACKWARDS, and of FORWARDS."""


class Tools(NamedTuple):
    """This is what works on trajectories."""

    kernels: ModuleType
    basis: Any = BASIS


def times_of(edges: Array) -> Array:
    """Return the times of the nodes, in the shape (intervals, LANES)."""
    return np.asarray(edges[:-1, None] + (edges[1:] - edges[:-1])[:, None] * NODES)


def locate(edges: Array, t: Array) -> tuple[Indices, Array]:
    """Return the interval of each time, and its place there, from −1 to 1."""
    n = (np.searchsorted(edges, t, side="right") - 1).clip(0, len(edges) - 2)
    return n, 2 * (t - edges[n]) / (edges[n + 1] - edges[n]) - 1


def series_of(values: Array) -> Array:
    """Return the Legendre series through values at the nodes. That of a constant is exact."""
    series = (values - values[..., :1]) @ TO_LEGENDRE
    series[..., 0] += values[..., 0]
    return np.asarray(series)


def series_at(edges: Array, coefficients: Array, t: Array) -> Array:
    """Evaluate Legendre series of shape (intervals, rows, terms), with a result of shape (len(t), rows)."""
    n, place = locate(edges, t)
    basis, found = (
        legendre.legvander(place, coefficients.shape[2] - 1)[..., None],
        np.empty((len(t), coefficients.shape[1])),
    )
    step = max(1, _ENTRIES_AT_A_TIME // max(1, coefficients[0].size))
    for part in (slice(k, k + step) for k in range(0, len(t), step)):
        found[part] = (coefficients[n[part]] @ basis[part])[..., 0]
    return found


def in_lanes(rows: Array) -> Array:
    """Change the shape (points, rows) to (groups, rows, LANES). The last point fills up the last group."""
    padded = np.concatenate([rows, np.repeat(rows[-1:], -len(rows) % LANES, axis=0)])
    return np.ascontiguousarray(padded.reshape(len(padded) // LANES, LANES, rows.shape[1]).swapaxes(1, 2))


def moved(values: Array, edges: Array, other: Array) -> Array:
    """Move values at the nodes of one mesh, of shape (intervals, rows, LANES), to those of another."""
    return in_lanes(series_at(edges, series_of(values), times_of(other).ravel()))


def by_point(groups: Array, count: int | None = None) -> Array:
    """Undo `in_lanes`."""
    return groups.swapaxes(1, 2).reshape(len(groups) * LANES, groups.shape[1])[:count]


class Trajectory(NamedTuple):
    edges: Array
    y: Array
    """This holds U and then θ, in the shape (intervals, 2d, LANES)."""
    ends: Array
    """This is what flows from each interval into the next, in the shape (edges, 2d)."""
    tools: Tools

    @classmethod
    def constant(cls, tools: Tools, edges: Array, theta: Array) -> "Trajectory":
        ends = np.tile(np.concatenate([np.zeros_like(theta), theta]), (len(edges), 1))
        return cls(edges, np.repeat(ends[1:, :, None], LANES, axis=2), ends, tools)

    @classmethod
    def through(cls, tools: Tools, edges: Array, t: Array, y: Array) -> "Trajectory":
        """Return a trajectory near the broken line through these points."""
        wanted = np.concatenate([times_of(edges).ravel(), edges])
        place = np.interp(wanted, t, np.arange(len(t)))
        before = place.astype(np.intp)
        values = y[before] + (place - before)[:, None] * (y[np.minimum(before + 1, len(t) - 1)] - y[before])
        return cls(edges, in_lanes(values[: -len(edges)]), values[-len(edges) :].copy(), tools)

    @property
    def d(self) -> int:
        return int(self.y.shape[1] // 2)

    @property
    def widths(self) -> Array:
        return np.asarray(self.edges[1:] - self.edges[:-1])

    @property
    def times(self) -> Array:
        return times_of(self.edges)

    @property
    def U(self) -> Array:
        return self.y[:, : self.d]

    @property
    def theta(self) -> Array:
        return self.y[:, self.d :]

    def weights(self, discount: float) -> Array:
        """Return the weight of each node in an integral over time, with this discount."""
        return np.asarray(self.widths[:, None] * WEIGHTS * np.exp(-discount * self.times))

    def copy(self) -> "Trajectory":
        return Trajectory(self.edges, self.y.copy(), self.ends.copy(), self.tools)

    def at(self, t: Array) -> Array:
        """Return U and θ at some times, in the shape (len(t), 2d)."""
        values = np.empty((len(t), self.y.shape[1]))
        self.tools.kernels.values_at(self, np.ascontiguousarray(t, float), values)
        return values

    def on(self, edges: Array) -> "Trajectory":
        """Move the trajectory to another mesh. An interval that is in both keeps its polynomials."""
        rows = self.y.shape[1]
        other = Trajectory(edges, np.empty((len(edges) - 1, rows, LANES)), np.empty((len(edges), rows)), self.tools)
        self.tools.kernels.move_onto(self, other)
        return other

    def beyond(self, other: "Trajectory", factor: float) -> "Trajectory":
        """Go on along the line from the other trajectory through this one.

        A negative factor leads back towards the other.
        """
        before = other.on(self.edges)
        return self._replace(
            y=self.y + factor * (self.y - before.y), ends=self.ends + factor * (self.ends - before.ends)
        )

    def distance(self, other: "Trajectory", unit: float = 0.0) -> float:
        """Return the distance on average and at the start, so that a narrow ramp counts by its width.

        That in U is relative to its scale, or to a larger `unit`.
        """
        values, shares = self.gaps(other).usual
        return float(np.maximum(values / max(unit, self.value_scale().max()), shares))

    def gaps(self, other: "Trajectory") -> Any:
        """Return the struct Gaps, from the nodes and the edges of this trajectory."""
        found = Gaps()
        self.tools.kernels.gaps(self, other, np.empty((2, *self.y.shape[1:])), found)
        return found

    def value_scale(self) -> Array:
        """Return for each interval the scale of an error in U: that of the gains, if round-off allows."""
        found = np.empty(len(self.y))
        self.tools.kernels.value_scales(self, found)
        return found

    def scales(self, floors: Array) -> Array:
        """Return the scales, in the shape (intervals, 2d). A share's error is relative to itself, down to its floor."""
        found = np.empty(self.y.shape[:2])
        self.tools.kernels.scales(self, floors, found)
        return found


def total(path: Trajectory, running: Array, discount: float, final: float | None) -> tuple[float, float]:
    """Return the discounted integral of values at the nodes, with a final one; or without, on to infinity.

    With neither an end nor a discount it is infinite. Then it is what exceeds the last value, and that comes second.
    """
    weights, last = path.weights(discount), float(running[-1, -1])
    if final is None and not discount:
        return float(np.sum(weights * (running - last))), last
    return float(
        np.sum(weights * running) + np.exp(-discount * path.edges[-1]) * (last / discount if final is None else final)
    ), 0.0


def cut(edges: Array, pieces: Indices) -> Array:
    """Cut each interval in so many equal pieces."""
    place = np.arange(pieces.sum()) - (pieces.cumsum() - pieces).repeat(pieces)
    return union(edges[:-1].repeat(pieces) + place * ((edges[1:] - edges[:-1]) / pieces).repeat(pieces), edges[-1:])


def union(*times: Any) -> Array:
    """Do what np.union1d does, which takes ten times as long on a few numbers."""
    merged = np.concatenate([*times, [np.inf]])
    merged.sort(kind="stable")
    return np.asarray(merged[:-1][merged[1:] > merged[:-1]])
