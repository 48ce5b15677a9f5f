"""Whether each rate is defined and not negative. A rate is affine in the controls, so it is least at their bounds."""

from typing import NoReturn

import numpy as np

from mfg2gen.analysis.analysis import Analysis
from mfg2gen.analysis.controls import REACH
from mfg2gen.analysis.instances import evenly
from mfg2gen.analysis.sample import BrokenAssumption, Sample
from mfg2gen.base.arrays import Array, Indices, Mask
from mfg2gen.formulas import values
from mfg2gen.formulas.derivatives import differentiate
from mfg2gen.formulas.graph import ZERO, Formula, number, total
from mfg2gen.formulas.inputs import TIME, Role
from mfg2gen.formulas.switches import ROUND_OFF
from mfg2gen.formulas.values import bind
from mfg2gen.programs import steps
from mfg2gen.programs.program import Section

_LAST_DIGITS = 1e-14  # Of a rate. A control whose weight is smaller has none.


def unproved(analysis: Analysis) -> Indices:
    """Return the links whose rates bounds do not show to be defined and not negative."""
    program = analysis.program
    is_open = ~(analysis.ranges.low >= 0)
    for loop in program.loops(Section.RATES):
        is_open[loop.targets[~analysis.is_defined(loop, loop.outputs[0])]] = True
    return np.flatnonzero(is_open[program.slots.rates])


def check(sample: Sample, searched: Indices) -> None:
    """Test every rate at the points of the sample, and seek a narrower fault in a few of the `searched` links."""
    least, size = _least_rates(sample)
    if (is_broken := ~(least >= -ROUND_OFF * size)).any():
        link, point = np.argwhere(is_broken)[0]
        _refuse(sample, link, sample.place(point))
    if not len(searched):
        return
    # Links that come equally near to 0 are probably alike, so one of each kind is searched.
    ranges = sample.analysis.ranges.low[sample.program.slots.rates[searched]]
    kinds = np.unique(np.nan_to_num([ranges, least[searched].min(axis=1)]), axis=1, return_index=True)[1]
    formulas = {_least_rate(sample, link): link for link in evenly(np.sort(searched[kinds]))[::-1].tolist()}
    for formula, link in reversed(formulas.items()):
        if formula is not None and (found := sample.instances.negative_at(formula)):
            _refuse(sample, link, sample.instances.place(found))


def _refuse(sample: Sample, link: int, place: str) -> NoReturn:
    network = sample.network
    raise BrokenAssumption(
        f"The rate {'out of' if len(network.states) == 2 else 'of'} {network.owner(link)} is negative or undefined for "
        f"some controls within their bounds, at {place}. Change `rate` or `bounds`."
    )


def _least_rates(sample: Sample) -> tuple[Array, Array]:
    """Return the least value of each rate at each point, and the size of its terms."""
    controls, rates, origins = sample.program.slots.controls, sample.program.slots.rates, sample.network.links[:, 0]
    slots, is_a_control = sample.slots.copy(), np.isin(rates, controls)

    def rates_with(is_one: Mask) -> Array:
        slots[controls] = is_one[:, None]
        steps.run(sample.program.sections[Section.RATES], slots, sample.analysis.known | {TIME: sample.times})
        return np.asarray(slots[rates])

    base = rates_with(np.zeros(len(controls), bool))
    least, sizes = base.copy(), np.zeros(slots.shape)
    for loop in sample.program.loops(Section.RATES):
        point = loop.point(slots, sample.analysis.known | {TIME: sample.times})
        np.add.at(sizes, loop.targets, values.size(loop.outputs[0], point))
    size = sizes[rates]
    for links in _turns(sample):
        own = np.zeros(len(sample.network.states), np.intp)
        own[origins[links]], weight = links, rates_with(np.isin(np.arange(len(controls)), links)) - base
        low, high = sample.bounds[:, own[origins]].clip(-REACH, REACH)
        # A cost that controls share may be defined on less than their box. The run then checks its own rates.
        high = np.where(sample.is_tied[controls[own[origins]], None], np.maximum(low, 0), high)
        has_a_weight = np.abs(weight) > _LAST_DIGITS * np.abs(base)
        worst = np.where(has_a_weight, np.minimum(weight * low, weight * high), 0 * weight)
        least, size = least + worst, size + np.abs(worst)
    least[is_a_control] = sample.bounds[0, rates[is_a_control] - controls[0]]
    return least, size


def _turns(sample: Sample) -> list[Indices]:
    """Return the links whose controls are in the formula of a rate, in groups with at most one of each state."""
    first, ends = sample.program.slots.controls[0], sample.network.links
    read = [loop.slots_read([Role.OTHER]).ravel() - first for loop in sample.program.loops(Section.RATES)]
    links = np.unique(np.concatenate([np.zeros(0, np.intp), *read]))
    links = links[np.argsort(ends[links, 0], kind="stable")]
    rank = np.arange(len(links)) - np.searchsorted(ends[links, 0], ends[links, 0])
    return [links[rank == turn] for turn in range(rank.max(initial=-1) + 1)]


def _least_rate(sample: Sample, link: int) -> Formula | None:
    """Write out the least value of one rate, as a formula of the shares and the time."""
    program, instances, slot = sample.program, sample.instances, sample.program.slots.rates[link]

    def bounds_of(control: int) -> list[Formula]:
        problems = next(x for x in program.problems if control in x.unknown)
        ends = (
            instances.of_a_member(problems.loop, x, (problems.unknown == control).argmax()) for x in problems.bounds
        )
        low, high = (x if x.inputs else number(np.clip(x.value, -REACH, REACH)) for x in ends)
        return [low, Formula("max", ZERO, low) if sample.is_tied[control] else high]

    if slot in program.slots.controls:
        return bounds_of(slot)[0]
    if (rate := instances.of_a_slot(program.loops(Section.RATES), slot)) is None:
        return None
    controls = sorted(x for x in rate.inputs if x.role is Role.OTHER)
    worst = (Formula("min", *(differentiate(rate, x) * end for end in bounds_of(x.place))) for x in controls)
    return total(bind(rate, dict.fromkeys(controls, 0.0)), *worst)
