"""Setting up the dual forms: whether w_T has an inverse, the range of υ, and the limits of Z beyond it."""

import math

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.errors import DoesNotApply
from mfg2gen.records.settings import FORMULATIONS, Settings
from mfg2gen.solving.line.schemes import PAPER_LIMITS, Marched, integrate
from mfg2gen.solving.line.view import Line
from mfg2gen.solving.two_states import events

AGREEING_LIMITS = (0.0, 1.0)
MIN_CELLS = 5
"""The range of w must span so many cells. With fewer, the error of Z is as large as Z."""

MARGIN = 0.25
"""The default range of υ reaches beyond that of w by this part of it, on each side."""

_ROUNDING = 1e-6  # Of a unit. A range that is round already stays so.
_WIPED_OUT = 0.2  # A difference in Z that only the boundary layer can make.
_TRIAL_TIMES = np.linspace(0, 1, 13) ** 2  # Crowded towards T, where the range changes fastest.
_RANGE_SLACK = 0.01  # Of the range of w, which the trial knows to about this.
_TRIAL_SIZES = (128, 512, 2048)
_TRIAL_N = 128


def set_up(game: Line, settings: Settings) -> tuple[Settings, tuple[float, float], list[str]]:
    """Return the settings with their range of υ, the limits of Z beyond it, and the warnings about that range."""
    game.remember("direction", direction)
    given, (low, high) = settings.upsilon_range, extent(game, settings.n)
    start, stop = given or default_range(low, high)
    settings = settings._replace(upsilon_range=(start, stop))
    loss = None if game.rates_jump else events.find(game).monotonicity_loss
    monotone_for = loss.time_to_go if loss else game.horizon
    warnings, slack = [], _RANGE_SLACK * (high - low)
    if start > low + slack or stop < high - slack:
        warnings.append(
            f"w takes values from {low:.3g} to {high:.3g}, beyond upsilon_range = {given}, so the limits imposed at "
            "its ends can make Z wrong. Widen `upsilon_range`, or leave it out."
        )
    return settings, limits(game, settings, monotone_for), warnings + _too_narrow(game, settings, monotone_for)


def direction(game: Line) -> int:
    """Return 1 if w_T increases and −1 if it decreases. Otherwise the dual forms do not apply."""
    sign, share = game.formulas.terminal_direction()
    if not sign:
        how = f"not strictly monotone near ζ = {share:.3g}" if game.formulas["terminal_gain"].inputs else "constant"
        raise DoesNotApply(
            f"The dual forms do not apply: w_T = U¹_T − U²_T is not invertible, because it is {how}. "
            "Use `potential`, `players` or `primal`."
        )
    return sign


def _trial(game: Line, times: Array) -> Marched:
    """Run `players` on the coarsest grid that shows the model's features in θ."""

    def run(game: Line) -> Marched:
        n = next((n for n in _TRIAL_SIZES if game.formulas.narrow_feature(1 / n) is None), _TRIAL_SIZES[-1])
        return integrate(game, Settings(FORMULATIONS["players"], n, times))

    return game.remember(f"trial at {times.tolist()}", run)


def _times_until(game: Line, until: float) -> Array:
    return np.unique(np.maximum(0, game.horizon - until * _TRIAL_TIMES))


def extent(game: Line, n: int) -> tuple[float, float]:
    """Return the least and the greatest value that w takes, at any step of a trial."""
    values = *_trial(game, _times_until(game, game.horizon)).extent, *game.on_grid(n).terminal_gain([0.0, 1.0])
    return float(min(values)), float(max(values))


def _too_narrow(game: Line, settings: Settings, monotone_for: float) -> list[str]:
    """Warn if the grid cannot show the range of w.

    Z inverts w only on the range of w, which may shrink to less than the grid can show.
    """
    assert settings.upsilon_range is not None
    kept = settings.times[settings.times >= game.horizon - monotone_for]
    times = _times_until(game, monotone_for)
    widths = np.ptp(_trial(game, times).fields["w"], axis=1)
    cell = (settings.upsilon_range[1] - settings.upsilon_range[0]) / settings.n
    if len(kept) and widths.min() < 4 * MIN_CELLS * cell:  # Near enough to look at the times that were asked for.
        widths = np.ptp(_trial(game, kept).fields["w"], axis=1)
        if (is_narrow := widths < MIN_CELLS * cell).any():
            k = is_narrow.argmax()
            return [
                f"At t = {kept[k]:.6g} the range of w is only {widths[k]:.3g} wide, or {widths[k] / cell:.2g} cells, "
                "so the grid cannot show its inverse Z. Raise `n`, or use `potential` or `players`."
            ]
    return []


def default_range(low: float, high: float) -> tuple[float, float]:
    """Return the extent of w, a quarter wider on each side, in round numbers."""
    margin = (high - low) * MARGIN
    exponent = math.floor(math.log10(margin))
    unit = 10.0**exponent
    first, last = math.floor((low - margin) / unit + _ROUNDING), math.ceil((high + margin) / unit - _ROUNDING)
    return round(unit * first, 1 - exponent), round(unit * last, 1 - exponent)


def limits(game: Line, settings: Settings, monotone_for: float) -> tuple[float, float]:
    """Return the paper's limits, unless their boundary layer would reach the range of w while Z is still its inverse.

    For an increasing w_T they disagree with Z_T, and the jump moves inwards as a shock. It can overtake the end of
    the range of w and wipe out Z there. A coarse trial with both kinds of limit tells whether it does.
    """
    if game.remember("direction", direction) < 0:
        return PAPER_LIMITS

    def choose(game: Line) -> tuple[float, float]:
        times = _times_until(game, monotone_for)
        w = _trial(game, times).fields["w"]
        trial = Settings(settings.formulation, _TRIAL_N, times, upsilon_range=settings.upsilon_range)
        (upsilon, paper, *_), (_, agreeing, *_) = (integrate(game, trial, z) for z in (PAPER_LIMITS, AGREEING_LIMITS))
        margin = upsilon[1] - upsilon[0]
        within = (upsilon >= w.min(axis=1)[:, None] - margin) & (upsilon <= w.max(axis=1)[:, None] + margin)
        return AGREEING_LIMITS if (np.abs(paper["Z"] - agreeing["Z"])[within] > _WIPED_OUT).any() else PAPER_LIMITS

    return game.remember(f"limits of {settings.formulation.name} on {settings.upsilon_range}", choose)
