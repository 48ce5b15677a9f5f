"""Which assumptions bounds leave open. They are proved once for a whole range of the parameters, where they can be."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mfg2gen.analysis import convexity, rates
from mfg2gen.analysis.analysis import Analysis
from mfg2gen.analysis.controls import varies
from mfg2gen.analysis.findings import parameters_in
from mfg2gen.base.arrays import Indices
from mfg2gen.formulas.inputs import Role
from mfg2gen.formulas.intervals import Interval
from mfg2gen.programs.program import Problems, Section, Tie
from mfg2gen.programs.smoothing import is_threshold
from mfg2gen.programs.steps import loops_in

RANGES = (16.0, 2**0.25)
"""A parameter's range lies between two powers of the first of these; or if that proves too little, of the second."""


class Doubts(NamedTuple):
    """This is what must still be tested at points."""

    costs: list[Problems]
    rates: Indices
    """These are links."""
    has_unordered_bounds: bool
    parameters: tuple[int, ...]
    """These are the places of all the parameters on which the outcome of those tests may depend."""
    depend_on_the_path: bool
    """This says whether they depend on the shares or the time, so that each run must repeat them at its own points."""


def _have_ordered_bounds(analysis: Analysis) -> bool:
    """Tell whether it is proved that each low bound is a number below the high one."""
    bounds = (analysis.enclose(x.loop, bound) for x in analysis.program.problems for bound in x.bounds)
    pairs = zip(bounds, bounds, strict=True)
    return all(((low.high <= high.low) & (low.high < np.inf) & (high.low > -np.inf)).all() for low, high in pairs)


def _left_by_bounds(analysis: Analysis) -> Doubts:
    program = analysis.program
    costs = [x for x in program.problems if not convexity.is_proved(analysis, x)]
    links, is_unordered = rates.unproved(analysis), not _have_ordered_bounds(analysis)
    own = [formula for x in costs for formula in x.loop.outputs]
    own += [bound for x in program.problems for bound in x.bounds if is_unordered or len(links)]
    own += program.parts(Section.RATES) if len(links) else []
    own += program.parts(Section.CHOICE) if any(x.tie is Tie.JOINT for x in costs) else []
    has_a_potential = len(program.slots.gradient) or any(map(is_threshold, program.parts(Section.POTENTIAL)))
    own += program.parts(Section.COUPLINGS | Section.POTENTIAL) if has_a_potential else []
    depend_on_the_path = any(map(varies, own))
    if any(np.isin(x.unknown, program.driven).any() for x in costs):  # Whether it has a minimum depends on its gain.
        own += [*program.parts(Section.TERMINAL), *(x for loop in loops_in(program.gain_steps) for x in loop.outputs)]
    own += program.parts(Section.SUMS) if any(map(varies, own)) else []
    return Doubts(costs, links, is_unordered, parameters_in(own), depend_on_the_path)


def _range_of(value: float, ratio: float) -> tuple[float, float]:
    if not 1e-300 < abs(value) < 1e300:
        return value, value
    low = ratio ** math.floor(math.log(abs(value), ratio))
    low, high = min(low, abs(value)), max(low * ratio, abs(value))
    return (low, high) if value > 0 else (-high, -low)


def of(analysis: Analysis) -> Doubts:
    """Return the doubts about a range of games that holds this one."""
    findings = analysis.findings
    held = findings.get(of, lambda: sorted(x for x in analysis.constraining if x.role is Role.PARAMETER))

    def over(ranges: Sequence[tuple[float, float]]) -> Doubts:
        with np.errstate(all="ignore"):
            return _left_by_bounds(analysis.over({x: Interval(*ends) for x, ends in zip(held, ranges, strict=True)}))

    for ratio in RANGES:
        ranges = [_range_of(analysis.values[x.place], ratio) for x in held]
        found = findings.get(ratio, partial(over, ranges), (analysis.horizon, *ranges))
        if not found.parameters:
            break
    return found
