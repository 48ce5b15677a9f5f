"""Aiyagari's economy in Numba: policy iteration for its rest, and Runge–Kutta sweeps for a transition.

Both iterate on the mean wealth K alone. They know a bracket for it, and the transition has the fake-news Jacobian.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.optimize import brentq

from benchmarks.peers.acceleration import Array, fixed_point
from benchmarks.peers.along_paths import fast, inlined

DISCOUNT, RISK, HORIZON = 0.05, 0.11, 100
_NORMAL = 1e-200  # It is added to shares, since subnormal numbers are slow.


class Grid(NamedTuple):
    """Each array has an entry for each state, and the level of productivity varies fastest."""

    wealth: Array
    productivity: Array
    promotion: Array
    demotion: Array
    levels: int
    step: float

    @classmethod
    def of(cls, points: int, levels: int) -> "Grid":
        step, (point, level) = (40 - 1e-10) / (points - 1), np.divmod(np.arange(points * levels), levels)
        rates = (RISK * levels**2 / 4 * (level != end) for end in (levels - 1, 0))
        return cls(1e-10 + step * point, 1 + level / (levels - 1), *rates, levels, step)


@inlined
def _log(x: float) -> float:
    """The series of artanh, which vectorises where the library's logarithm does not."""
    bits = np.float64(x).view(np.int64)
    power = (bits - 0x3FE6A09E667F3BCD) >> 52  # The constant is √½.
    rest = np.int64(bits - (power << 52)).view(np.float64)
    s = (rest - 1) / (rest + 1)
    z = s * s
    high = 1 / 9 + z * (1 / 11 + z * (1 / 13 + z * (1 / 15 + z * (1 / 17))))
    return 0.6931471805599453 * np.int32(power) + 2 * s * (1 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * high))))


@fast
def _prices(K: float) -> tuple[float, float]:
    ratio = min(max(K, 0.2), 0.8) / 1.5
    return 0.033 / ratio**0.67 - 0.05, 0.067 * ratio**0.33


@fast
def _choose(rates: Array, cost: Array, U: Array, K: float, grid: Grid, with_cost: bool) -> None:
    """Fill in the rates at which wealth rises and falls, and the cost."""
    (interest, wage), L, d, per_step = _prices(K), grid.levels, len(U), 1 / grid.step
    wished = np.empty(d + L)  # The consumption that the slope of U below each state asks for.
    wished[:L], wished[d:] = 0.0, 1e30
    above, richer, up, down = wished[L:], U[L:], rates[0], rates[1]
    for i in range(d - L):
        above[i] = grid.step / max(U[i] - richer[i], 1e-30)
    for i in range(d):
        income = wage * grid.productivity[i] + interest * grid.wealth[i]
        thrifty, lavish = min(income, above[i]), min(max(wished[i], income), 21 * income)
        up[i], down[i] = (income - thrifty) * per_step, (lavish - income) * per_step
        cost[i] = thrifty if lavish == income else thrifty * lavish / income
    for i in range(d if with_cost else 0):
        cost[i] = -_log(cost[i])


@fast
def _add_jumps(out: Array, U: Array, onwards: Array, back: Array, stride: int) -> None:
    gain, far_out, far_U, far_back = np.empty(len(U) - stride), out[stride:], U[stride:], back[stride:]
    for i in range(len(gain)):
        gain[i] = far_U[i] - U[i]
        out[i] += onwards[i] * gain[i]
    for i in range(len(gain)):
        far_out[i] -= far_back[i] * gain[i]


@fast
def _add_flows(out: Array, theta: Array, onwards: Array, back: Array, stride: int) -> None:
    flow, far_out, far_theta, far_back = np.empty(len(out) - stride), out[stride:], theta[stride:], back[stride:]
    for i in range(len(flow)):
        flow[i] = onwards[i] * theta[i] - far_back[i] * far_theta[i]
        out[i] -= flow[i]
    for i in range(len(flow)):
        far_out[i] += flow[i]


@fast
def _h(out: Array, U: Array, K: float, rates: Array, grid: Grid) -> None:
    _choose(rates, out, U, K, grid, True)
    for i in range(len(U)):
        out[i] -= DISCOUNT * U[i]
    _add_jumps(out, U, rates[0], rates[1], grid.levels)
    _add_jumps(out, U, grid.promotion, grid.demotion, 1)


@fast
def _g(out: Array, theta: Array, rates: Array, grid: Grid) -> None:
    out[:] = 0.0
    _add_flows(out, theta, rates[0], rates[1], grid.levels)
    _add_flows(out, theta, grid.promotion, grid.demotion, 1)


@fast
def _ahead(out: Array, x: Array, dt: float, slope: Array) -> Array:
    for i in range(len(x)):
        out[i] = x[i] + dt * slope[i]
    return out


@fast
def _respond(K: Array, t: Array, start: Array, grid: Grid, U: Array) -> tuple[Array, Array]:
    """The mean wealth at all times, and θ(T). Every second time is the middle of a step."""
    d, last, (interest, wage) = len(start), len(t) - 1, _prices(K[-1])
    a, b, c, e, y = [np.empty(d) for _ in range(5)]  # Rows of one array would lose their layout.
    rates, halfway = np.empty((2, d)), np.empty((2, d))
    U[last] = -np.log(wage * grid.productivity + interest * grid.wealth) / DISCOUNT
    _h(a, U[last], K[last], rates, grid)
    for n in range(last, 0, -2):
        dt, later, middle, now = t[n] - t[n - 2], U[n], U[n - 1], U[n - 2]
        _h(b, _ahead(y, later, dt / 2, a), K[n - 1], rates, grid)
        _h(c, _ahead(y, later, dt / 2, b), K[n - 1], rates, grid)
        _h(e, _ahead(y, later, dt, c), K[n - 2], rates, grid)
        for i in range(d):
            now[i] = later[i] + dt / 6 * (a[i] + 2 * (b[i] + c[i]) + e[i])
        _h(b, now, K[n - 2], rates, grid)
        for i in range(d):
            middle[i] = 0.5 * (later[i] + now[i]) + dt / 8 * (a[i] - b[i])
        a, b = b, a
    theta, mean = start + _NORMAL, np.empty(last + 1)
    _g(a, theta, rates, grid)
    mean[0], growth = theta @ grid.wealth, a @ grid.wealth
    for n in range(0, last, 2):
        dt = t[n + 2] - t[n]
        _choose(halfway, y, U[n + 1], K[n + 1], grid, False)
        _choose(rates, y, U[n + 2], K[n + 2], grid, False)
        _g(b, _ahead(y, theta, dt / 2, a), halfway, grid)
        _g(c, _ahead(y, theta, dt / 2, b), halfway, grid)
        _g(e, _ahead(y, theta, dt, c), rates, grid)
        for i in range(d):
            theta[i] += dt / 6 * (a[i] + 2 * (b[i] + c[i]) + e[i]) + _NORMAL
        _g(a, theta, rates, grid)
        mean[n + 2], earlier, growth = theta @ grid.wealth, growth, a @ grid.wealth
        mean[n + 1] = 0.5 * (mean[n] + mean[n + 2]) + dt / 8 * (earlier - growth)
    return mean, theta


@fast
def _banded_lu(shift: float, rates: Array, grid: Grid) -> Array:
    """The factors of shift − Q, with the inverse pivots in the middle column."""
    d, L = rates.shape[1], grid.levels
    A = np.zeros((d + L, 2 * L + 1))
    for i in range(d):
        A[i, 0], A[i, 2 * L] = -rates[1, i], -rates[0, i]
        A[i, L - 1], A[i, L + 1] = -grid.demotion[i], -grid.promotion[i]
        A[i, L] = shift + rates[0, i] + rates[1, i] + grid.demotion[i] + grid.promotion[i]
    for i in range(d):
        A[i, L] = 1 / A[i, L]
        for below in range(1, L + 1):
            if A[i + below, L - below]:
                A[i + below, L - below] = factor = A[i + below, L - below] * A[i, L]
                for j in range(L):
                    A[i + below, np.uint64(L - below + 1 + j)] -= factor * A[i, np.uint64(L + 1 + j)]
    return A


@fast
def _values(A: Array, right: Array) -> Array:
    d, L = len(right), A.shape[1] // 2
    x = np.zeros(d + 2 * L)
    for i in range(d):
        own = right[i]
        for j in range(L):
            own -= A[i, j] * x[np.uint64(i + j)]
        x[i + L] = own
    for i in range(d - 1, -1, -1):
        own = x[i + L]
        for j in range(L):
            own -= A[i, np.uint64(L + 1 + j)] * x[np.uint64(i + L + 1 + j)]
        x[i + L] = own * A[i, L]
    return x[L:-L]


@fast
def _law(A: Array, right: Array) -> Array:
    d, L = len(right), A.shape[1] // 2
    x = np.zeros(d + 2 * L)
    x[L:-L] = right
    for i in range(d):
        x[i + L] = own = x[i + L] * A[i, L] + _NORMAL
        for j in range(L):
            x[np.uint64(i + L + 1 + j)] -= own * A[i, np.uint64(L + 1 + j)]
    for i in range(d - 1, -1, -1):
        own = x[i + L]
        for j in range(L):
            x[np.uint64(i + j)] -= own * A[i, j]
    return x[L:-L]


@fast
def _implicit_step(U: Array, K: float, dt: float, grid: Grid) -> tuple[Array, Array]:
    rates, cost = np.empty((2, len(U))), np.empty(len(U))
    _choose(rates, cost, U, K, grid, True)
    return _values(_banded_lu(DISCOUNT + 1 / dt, rates, grid), cost + U / dt), rates


def stationary(start: Array, levels: int = 2, tolerance: float = 1e-8) -> tuple[float, Array, Array]:
    """K, U and θ."""
    grid, misses = Grid.of(len(start) // levels, levels), dict[float, float]()
    U, theta = -np.log(0.06 + DISCOUNT * grid.wealth) / DISCOUNT, start

    def miss(K: float) -> float:
        nonlocal U, theta
        if K not in misses:
            enough, before = max(tolerance, min([1e-3, *(abs(x) / 30 for x in misses.values())])), 0 * U
            while np.ptp(U - before) > enough:
                before, (U, rates) = U, _implicit_step(U, K, 1e9, grid)
            _choose(rates, before, U, K, grid, False)
            theta = _law(_banded_lu(1e-11, rates, grid), theta)
            theta /= theta.sum()
            misses[K] = np.log((theta @ grid.wealth + 0.01) / (K + 0.01))
        return misses[K]

    return brentq(miss, 0.285, 0.4, rtol=tolerance / 10), U, theta


def _fake_news(K: float, U: Array, theta: Array, grid: Grid, years: int, bump: float = 1e-6) -> Array:
    """How K in each year answers the K that is expected in each."""
    (still, rates), later, outlook = _implicit_step(U, K, 1.0, grid), U, [grid.wealth]
    A, news, found = _banded_lu(1.0, rates, grid), np.zeros((years, len(U))), np.zeros((years + 1, years + 1))
    for ahead in range(years):
        later, moved = _implicit_step(later, K + (0 if ahead else bump), 1.0, grid)
        later += U - still
        _add_flows(news[ahead], theta, *(moved - rates), grid.levels)
        outlook.append(_values(A, outlook[-1]))
    found[1:, 1:] = np.array(outlook[1:]) @ news.T / bump
    for year in range(2, years + 1):
        found[year, 2:] += found[year - 1, 1:-1]
    return found


def transition(start: Array, steps: int = 1600) -> tuple[Array, Array]:
    """U(0) and θ(T), to about 1e-6 with 2,000 states. The steps are shortest near T, where the kinks matter."""
    grid, years, (rest, *point) = Grid.of(len(start) // 2, 2), np.arange(HORIZON + 1), stationary(start, 2, 1e-4)
    newton, left = (
        lu_factor(np.eye(HORIZON + 1) - _fake_news(rest, *point, grid, HORIZON)),
        np.linspace(1, 0, steps + 1),
    )
    t = np.interp(np.arange(2 * steps + 1) / 2, np.arange(steps + 1), HORIZON * (1 - left**2 * (2 - left)))
    U, final = np.empty((len(t), len(start))), np.empty(len(start))

    def correction(K: Array) -> Array:
        mean, final[:] = _respond(K, t, start, grid, U)
        yearly = np.interp(years, t, mean - K)
        return mean - K + np.interp(t, years, lu_solve(newton, yearly, check_finite=False) - yearly)

    fixed_point(correction, rest + (start @ grid.wealth - rest) * np.exp(-t / 8), 1e-7, 20, 1.0)
    return U[0].copy(), final
