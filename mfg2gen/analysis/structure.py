"""Whether a game is monotone, and whether it is potential: both are read off the Jacobian of its costs in θ."""

from typing import NamedTuple

import numpy as np

from mfg2gen.analysis.analysis import MAX_ENTRIES, Analysis
from mfg2gen.base.arrays import Array
from mfg2gen.formulas.derivatives import differentiate
from mfg2gen.formulas.graph import Formula
from mfg2gen.formulas.inputs import OF_THE_SHARES, TIME, Input, Role
from mfg2gen.formulas.intervals import Interval, enclose
from mfg2gen.formulas.switches import ROUND_OFF
from mfg2gen.programs.program import Cost, Section
from mfg2gen.programs.smoothing import POLE_INSET
from mfg2gen.programs.steps import Loop
from mfg2gen.records.state_space import StateSpace

MAX_STATES = 2500
"""The Jacobian is dense. Of a larger game, nothing is proved."""

SAMPLES = 16

_PIECES = np.union1d(np.linspace(0, 1, 65), np.geomspace(1e-12, 1, 25))


class Claim(NamedTuple):
    holds: bool
    is_proved: bool
    """If the claim does not hold, this says whether that is certain.

    If it does, whether it holds for all shares and times.
    """
    reason: str = ""
    is_strict: bool = False


def jacobian(analysis: Analysis, part: Cost, shares: Interval, times: Interval) -> Interval:
    """Return bounds on ∂fᵢ/∂θₖ over a box, where f is the "couplings" or the "terminal" cost."""
    program, d = analysis.program, len(analysis.network.states)
    loops, first = program.loops(part.sections), program.slots.shares[0]
    written = np.unique(
        np.concatenate([part.among(program.slots), program.slots.means, *(x.writes[:, 0] for x in loops)])
    )
    bounds, slopes = np.zeros((2, program.size)), np.zeros((2, len(written), d))
    bounds[:, program.slots.shares] = np.reshape(shares, (2, -1))
    both = np.arange(2)[:, None]  # The low and the high bound.
    known = {name: Interval(x, x) for name, x in analysis.known.items()} | {TIME: times}
    with np.errstate(all="ignore"):
        for loop in loops:
            (term,), rows = loop.outputs, np.searchsorted(written, loop.targets)
            low, high = (loop.point(ends, dict.fromkeys(known)) for ends in bounds)
            box = {name: Interval(low[name], high[name]) for name in low} | known
            for name in (name for name in sorted(term.inputs) if name.role in OF_THE_SHARES):
                own, read = _enclose(differentiate(term, name), box, loop), loop.reads[:, name.place]
                if name.role is Role.SHARE:
                    np.add.at(slopes, (both, rows, read - first), own)
                else:
                    products = own[:, None, :, None] * slopes[None, :, np.searchsorted(written, read)]
                    np.add.at(slopes, (both, rows), [products.min(axis=(0, 1)), products.max(axis=(0, 1))])
            np.add.at(bounds, (both, loop.targets), _enclose(term, box, loop))
    return Interval(*slopes[:, np.searchsorted(written, part.among(program.slots))])


def _enclose(formula: Formula, box: dict[Input, Interval], loop: Loop) -> Array:
    """Bound a formula for each member, in the shape (2, members).

    A formula of one share or sum is bounded piece by piece, which is closer.
    """
    varying = [name for name in formula.inputs if name.role in OF_THE_SHARES]
    box = {
        name: Interval(*(np.asarray(end)[..., None] if np.ndim(end) else end for end in x)) for name, x in box.items()
    }
    if len(varying) == 1:
        low, high = box[varying[0]]
        box[varying[0]] = Interval(low + (high - low) * _PIECES[:-1], low + (high - low) * _PIECES[1:])
    low, high = (x + np.zeros((len(loop.writes), 1)) for x in enclose(formula, box))
    return np.array([low.min(axis=1), high.max(axis=1)])


def _everywhere(analysis: Analysis, part: Cost) -> Interval:
    times = Interval(0.0 if part is Cost.RUNNING else analysis.horizon, analysis.horizon)
    return jacobian(analysis, part, Interval(POLE_INSET, 1.0), times)


def _at_points(analysis: Analysis, part: Cost) -> list[Array]:
    shares, times = analysis.spread_points
    count = SAMPLES if len(analysis.network.states) ** 2 < MAX_ENTRIES / SAMPLES else 2
    points = zip(shares[:count], times if part is Cost.RUNNING else times * 0 + analysis.horizon, strict=False)
    return [np.nan_to_num(jacobian(analysis, part, Interval(x, x), Interval(t, t)).low) for x, t in points]


def _least_bend(bounds: Interval, space: StateSpace) -> float:
    """Return a lower bound on xᵀJx for any J within the bounds, relative to the size of J. It is exact if they are."""
    with np.errstate(invalid="ignore"):
        low, high = ((x + x.T) / 2 for x in bounds)
        middle, radius = (low + high) / 2, (high - low) / 2
        np.fill_diagonal(radius, 0)
        np.fill_diagonal(middle, low.diagonal() - radius.sum(axis=1))
    if not np.isfinite(middle).all():
        return -np.inf
    size = np.abs(middle).max() + np.abs(bounds.low).max() + np.finfo(float).tiny
    if (margin := (middle.diagonal() + np.abs(middle.diagonal()) - np.abs(middle).sum(axis=1)).min()) > 0:
        return float(margin / size)
    form = space.on_tangents(middle)
    return float(np.linalg.eigvalsh(form)[0] / size) if form.any() else 0.0


def _obstacle(analysis: Analysis) -> Claim | None:
    if analysis.rates_follow_shares:
        return Claim(False, True, "the cost or the rate of a control depends on θ")
    if len(analysis.network.states) > MAX_STATES:
        return Claim(False, False, f"it has more than {MAX_STATES} states")
    return None


def monotonicity(analysis: Analysis) -> Claim:
    """Decide whether a game is monotone in the sense of Lasry and Lions. That holds only if it is proved."""
    claim = _by_the_jacobians(analysis)
    return Claim(True, True) if not claim.holds and analysis.line and analysis.line.is_monotone else claim


def _by_the_jacobians(analysis: Analysis) -> Claim:
    if obstacle := _obstacle(analysis):
        return obstacle._replace(is_proved=False)
    space = analysis.space()
    bends = {part: _least_bend(_everywhere(analysis, part), space) for part in Cost}
    if min(bends.values()) >= -ROUND_OFF * 1e-3 and not analysis.has_thresholds:
        return Claim(True, True, is_strict=bends[Cost.RUNNING] > ROUND_OFF)
    for part in Cost:
        if any(_least_bend(Interval(x, x), space) < -ROUND_OFF for x in _at_points(analysis, part)):
            return Claim(False, True, f"somewhere the {part.value} cost draws players to where others go")
    return Claim(False, False, "no counter-example was found, but bounds do not prove it")


def reads_only_its_own_share(analysis: Analysis) -> bool:
    """Tell whether each cost, running or terminal, depends on θ only through that of its own state."""
    slots = analysis.program.slots
    for part in Cost:
        for loop in (
            loop for loop in analysis.program.loops(part.sections & ~Section.SUMS) if loop.outputs[0].holds_shares
        ):
            own = loop.writes[:, :1] - part.among(slots)[0] + slots.shares[0]
            if not (loop.slots_read(OF_THE_SHARES) == own).all():
                return False
    return True


def potential(analysis: Analysis) -> Claim:
    """Tell whether the costs are gradients on the simplex. Unless it is proved, each run checks it again."""
    if not analysis.rates_follow_shares and reads_only_its_own_share(analysis):
        return Claim(True, True)
    if obstacle := _obstacle(analysis):
        return obstacle
    # Grids cover every mass of the groups, so all the states count as one group.
    is_proved, simplex = not analysis.has_thresholds, StateSpace(0 * analysis.groups)
    for part in Cost:
        low, high = _everywhere(analysis, part)
        for x in (low, high):
            np.fill_diagonal(x, 0)
        is_exact = bool((low == high).all())
        for x in [low] if is_exact else _at_points(analysis, part):
            if np.abs(simplex.on_tangents(x - x.T)).max() > ROUND_OFF * np.abs(x).max():
                return Claim(False, True, f"the {part.value} cost is no gradient on the simplex")
        is_proved &= is_exact
    return Claim(True, is_proved)
