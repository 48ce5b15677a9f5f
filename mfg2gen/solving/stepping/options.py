"""Checking the options of one run."""

import math
from typing import Any

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.base.inputs import number, real_array, whole
from mfg2gen.errors import SolveError, brief
from mfg2gen.records.settings import SNAPSHOTS, Formulation, Settings

OPTIONS = ("formulation", "n", "dt", "order", "horizon", "times", "parameters", "upsilon_range", "threads", "tolerance")
MIN_HIGH_ORDER_N = 8

DEFAULT_TOLERANCE, FINEST_TOLERANCE, COARSEST_TOLERANCE = 1e-8, 1e-11, 1e-2
"""These are for the methods that follow paths. Round-off along a path allows no finer one."""

_ROUNDING = 1e-12  # Of the horizon. A time may lie this far outside it.


def checked(
    formulation: Formulation,
    horizon: float,
    n: Any,
    dt: Any = None,
    order: Any = 1,
    times: Any = None,
    upsilon_range: Any = None,
    threads: Any = None,
    tolerance: Any = None,
) -> Settings:
    name, n, order = formulation.name, whole("n", n), whole("order", order)
    if not formulation.orders:
        if dt is not None or order != 1:
            raise SolveError("`characteristics` takes no `dt` or `order`: set its accuracy with `tolerance`.")
        tolerance = checked_tolerance(tolerance)
    elif tolerance is not None:
        raise SolveError(f"`tolerance` is for `characteristics`. Set the accuracy of `{name}` with `n` and `order`.")
    elif order not in formulation.orders:
        raise SolveError(f"`order` must be {' or '.join(map(str, formulation.orders))} for `{name}`, not {order}.")
    if order > 1 and n < MIN_HIGH_ORDER_N:
        raise SolveError(f"`n` must be at least {MIN_HIGH_ORDER_N} at order {order}, not {n}.")
    if upsilon_range is not None and not formulation.is_dual:
        raise SolveError(f"`upsilon_range` is for `dual` and `dual_potential`; `{name}` is solved on the shares.")
    moments = horizon * SNAPSHOTS if times is None else checked_times(times, horizon)
    return Settings(
        formulation,
        n,
        moments,
        None if dt is None else number("`dt`", dt, "positive"),
        order,
        None if upsilon_range is None else _interval(upsilon_range),
        None if threads is None else whole("threads", threads),
        tolerance,
    )


def checked_tolerance(tolerance: Any) -> float:
    """Check the tolerance of a method that follows paths. A coarser one than any method uses is made finer."""
    value = DEFAULT_TOLERANCE if tolerance is None else number("`tolerance`", tolerance, "positive")
    if value < FINEST_TOLERANCE:
        raise SolveError(
            f"`tolerance` must be at least {FINEST_TOLERANCE:g}, since round-off allows no less, not {value:g}."
        )
    return min(value, COARSEST_TOLERANCE)


def checked_times(times: Any, horizon: float) -> Array:
    """Check the times that a user wants to keep. Return them in ascending order, each once."""
    moments = real_array("times", times)
    if moments.ndim > 1 or not moments.size:
        raise SolveError(f"`times` must be a list of at least one time, not {brief(times)}.")
    listed, slack = moments.ravel().tolist(), _ROUNDING * horizon if horizon < math.inf else 0
    if not all(-slack <= time <= horizon + slack for time in listed):
        raise SolveError(f"`times` must lie between 0 and the horizon, {horizon:g}, not {brief(listed)}.")
    return np.array(sorted({min(max(0.0, time), horizon) for time in listed}))


def _interval(pair: Any) -> tuple[float, float]:
    ends = real_array("upsilon_range", pair)
    if ends.shape != (2,) or not np.isfinite(ends).all() or not ends[0] < ends[1]:
        raise SolveError(f"`upsilon_range` must be (low, high), finite and with low < high, not {brief(pair)}.")
    return float(ends[0]), float(ends[1])
