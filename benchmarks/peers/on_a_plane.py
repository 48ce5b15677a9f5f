"""The crowd on a plane, by explicit Runge–Kutta steps in Numba. Nothing is factorised.

The values and the density are kept at a few times, and are interpolated between them. A field is flat, and has a ring
of ghost cells that mirror those at the walls.
"""

import numpy as np

from benchmarks.peers.acceleration import Array, fixed_point
from benchmarks.peers.along_paths import fast, inlined

_KNOTS = 6  # Of one interpolation.
_STABLE = 2.7  # The classical method is stable up to about this step times rate.


@fast
def _interpolate(out: Array, field: Array, times: Array, gap: int, t: float) -> None:
    first, w = min(max(gap - 2, 0), len(times) - _KNOTS), np.ones(_KNOTS)
    for own in range(_KNOTS):
        for other in range(_KNOTS):
            if other != own:
                w[own] *= (t - times[first + other]) / (times[first + own] - times[first + other])
    a, b, c, d, e, f = w
    rows = field[first:]
    for k in range(len(out)):
        out[k] = a * rows[0, k] + b * rows[1, k] + c * rows[2, k] + d * rows[3, k] + e * rows[4, k] + f * rows[5, k]


@inlined
def _mirror(field: Array, side: int) -> None:
    last = len(field) - side
    for k in range(side, last, side):
        field[k], field[k + side - 1] = field[k + 1], field[k + side - 2]
    for k in range(side):
        field[k], field[last + k] = field[side + k], field[last - side + k]


@fast
def _value_stage(out: Array, base: Array, dt: float, u: Array, m: Array, game: tuple) -> None:
    place, diffusion, crowding, n = game
    side, one, per_cell = np.uint64(n + 2), np.uint64(1), 1 / n**2  # Unsigned indices need no test for wrapping.
    for k in range(side, np.uint64(len(u)) - side):
        h = (place[k] + crowding * m[k]) * per_cell
        for j in (k - one, k + one, k - side, k + side):
            h += (u[j] - u[k]) * (diffusion - 0.5 * min(u[j] - u[k], 0.0))
        out[k] = base[k] + dt * n * n * h
    _mirror(out, n + 2)


@fast
def _density_stage(out: Array, base: Array, dt: float, m: Array, u: Array, game: tuple) -> None:
    _, diffusion, _, n = game
    side, one = np.uint64(n + 2), np.uint64(1)
    for k in range(side, np.uint64(len(u)) - side):
        g = 0.0
        for j in (k - one, k + one, k - side, k + side):
            g += (diffusion + max(u[j] - u[k], 0.0)) * m[j] - (diffusion + max(u[k] - u[j], 0.0)) * m[k]
        out[k] = base[k] + dt * n * n * g
    _mirror(out, n + 2)


@fast
def _stable_steps(u: Array, width: float, game: tuple) -> int:
    _, diffusion, _, n = game
    side, steepest = n + 2, 0.0
    for k in range(side, len(u) - side):
        steepest = max(steepest, 2 * u[k] - min(u[k - 1], u[k + 1], u[k]) - min(u[k - side], u[k + side], u[k]))
    return int(width * n * n * (8 * diffusion + 2 * steepest) / _STABLE) + 1


@fast
def _cross(
    stage: Array, own: Array, other: Array, times: Array, here: int, there: int, steps: int, game: tuple
) -> None:
    y, early, gap = own[there], other[here].copy(), min(here, there)
    middle, late, a, b, c = [np.zeros(len(y)) for _ in range(5)]  # Rows of one array would lose their layout.
    way = (times[there] - times[here]) / steps
    for k in range(len(y)):
        y[k] = own[here, k]
    for step in range(steps):
        _interpolate(middle, other, times, gap, times[here] + (step + 0.5) * way)
        _interpolate(late, other, times, gap, times[here] + (step + 1) * way)
        stage(a, y, abs(way) / 2, y, early, game)
        stage(b, y, abs(way) / 2, a, middle, game)
        stage(c, y, abs(way), b, middle, game)
        for k in range(len(y)):
            a[k] = (a[k] + 2 * b[k] + c[k] - y[k]) * (1 / 3)
        stage(y, a, abs(way) / 6, c, late, game)
        early, late = late, early


@fast
def _respond(u: Array, m: Array, belief: Array, times: Array, steps: Array, game: tuple) -> None:
    """The steps of a gap never become fewer, so that the response settles."""
    for gap in range(len(steps) - 1, -1, -1):
        steps[gap] = max(steps[gap], _stable_steps(u[gap + 1], times[gap + 1] - times[gap], game))
        _cross(_value_stage, u, belief, times, gap + 1, gap, steps[gap], game)
    for gap in range(len(steps)):
        _cross(_density_stage, m, u, times, gap, gap + 1, steps[gap], game)


def solve(start: Array, diffusion: float = 0.02, crowding: float = 0.1, gaps: int = 48) -> tuple[Array, Array]:
    """U(0) and θ(T), to about 1e-6."""
    n = round(len(start) ** 0.5)
    x, times = (np.arange(n) + 0.5) / n, (1 - np.cos(np.linspace(0, np.pi, gaps + 1))) / 2
    place = np.pad(2 * np.add.outer((x - 0.7) ** 2, (x - 0.6) ** 2), 1, "edge").ravel()
    u, m, steps = np.zeros((gaps + 1, place.size)), np.ones((gaps + 1, place.size)), np.ones(gaps, np.int64)
    m[0] = np.pad(n * n * start.reshape(n, n), 1, "edge").ravel()

    def excess(belief: Array) -> Array:
        _respond(u, m, belief.reshape(m.shape), times, steps, (place, diffusion, crowding, n))
        return m.ravel() - belief

    fixed_point(excess, m.flatten(), 1e-6, 10, 1 / (1 + 6 * crowding) ** 2)
    first, last = (field.reshape(n + 2, n + 2)[1:-1, 1:-1].ravel() for field in (u[0], m[-1]))
    return first, last / n**2
