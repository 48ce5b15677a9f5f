"""Setting up the dual forms: whether w_T has an inverse, the range of υ, and the limits of Z beyond it."""

import math
from typing import NamedTuple

import numpy as np

from mfg2gen.arrays import Array
from mfg2gen.errors import SolveError
from mfg2gen.solving.instance import Instance
from mfg2gen.solving.schemes import PAPER_LIMITS, integrate
from mfg2gen.solving.settings import FORMULATIONS, Settings

AGREEING_LIMITS = (0.0, 1.0)
_TRIAL_N = 128


class Span(NamedTuple):
    """The least and the greatest w at some times, from a coarse run of `players`."""

    t: Array
    low: Array
    high: Array


def direction(game: Instance) -> int:
    """1 if w_T increases and −1 if it decreases. Otherwise the dual forms do not apply."""
    zeta = np.linspace(0, 1, 1001)
    with np.errstate(invalid="ignore"):
        rises = np.diff(game.functions(gap=1e-4).terminal_gain(zeta))
    sign = int(np.sign(np.nansum(rises)))
    # Equal neighbours in double precision are tolerated for a few nodes, as at a point where the slope vanishes.
    flat = np.convolve(rises == 0, np.ones(20), "same") >= 20
    broken = ~(sign * rises >= 0) | flat | (sign == 0)
    if broken.any():
        how = "constant" if not rises.any() else f"not strictly monotone near ζ = {zeta[np.argmax(broken)]:.3g}"
        raise SolveError(
            f"The dual forms do not apply: w_T = U¹_T − U²_T is not invertible, because it is {how}. "
            "Use `potential`, `players` or `primal`."
        )
    return sign


def _span(game: Instance, until: float) -> Span:
    def measure(game: Instance) -> Span:
        times = np.unique(np.maximum(0, game.horizon - until * np.linspace(0, 1, 13) ** 2))
        w = integrate(game, Settings(FORMULATIONS["players"], _TRIAL_N, times))[1]["w"]
        return Span(times, w.min(axis=1), w.max(axis=1))

    return game.remember(f"span until {until!r}", measure)


def extent(game: Instance, n: int) -> tuple[float, float]:
    """The least and the greatest value that w takes."""
    span, ends = _span(game, game.horizon), game.on_grid(n).terminal_gain([0.0, 1.0])
    return float(min(span.low.min(), ends.min())), float(max(span.high.max(), ends.max()))


def default_range(low: float, high: float) -> tuple[float, float]:
    """The extent of w, a quarter wider on each side, in round numbers."""
    margin = (high - low) / 4
    exponent = math.floor(math.log10(margin))
    unit = 10.0**exponent
    first, last = math.floor((low - margin) / unit + 1e-6), math.ceil((high + margin) / unit - 1e-6)
    return round(unit * first, 1 - exponent), round(unit * last, 1 - exponent)


def limits(game: Instance, settings: Settings, monotone_for: float) -> tuple[float, float]:
    """The paper's limits, unless their boundary layer would reach the range of w while Z is still its inverse.

    For an increasing w_T they disagree with Z_T, and the jump moves inwards as a shock. It can overtake the end of
    the range of w and wipe out Z there. A coarse trial with both kinds of limit tells whether it does.
    """
    if game.remember("direction", direction) < 0:
        return PAPER_LIMITS

    def choose(game: Instance) -> tuple[float, float]:
        span = _span(game, monotone_for)
        trial = Settings(settings.formulation, _TRIAL_N, span.t, upsilon_range=settings.upsilon_range)
        (upsilon, paper, _), (_, agreeing, _) = (integrate(game, trial, z) for z in (PAPER_LIMITS, AGREEING_LIMITS))
        margin = upsilon[1] - upsilon[0]
        within = (upsilon >= span.low[:, None] - margin) & (upsilon <= span.high[:, None] + margin)
        return AGREEING_LIMITS if (np.abs(paper["Z"] - agreeing["Z"])[within] > 0.2).any() else PAPER_LIMITS

    return game.remember(f"limits of {settings.formulation.name} on {settings.upsilon_range}", choose)
