"""Levels: numbers that pass 0 wherever a formula has a kink, or a ramp begins or ends."""

from collections.abc import Callable, Sequence

from mfg2gen.base.arrays import Indices
from mfg2gen.formulas.inputs import Role
from mfg2gen.formulas.switches import switches
from mfg2gen.programs.smoothing import with_ramps
from mfg2gen.programs.steps import Loop, Purpose


def in_the_shares(loops: Sequence[Loop]) -> list[Loop]:
    found = []
    for loop in loops:
        levels = (switch.level for switch in switches(loop.outputs) if switch.is_kink)
        kinks = [level for level in levels if level.holds_shares and Role.OTHER not in level.roles]
        smoothed, edges = with_ramps([*kinks, *loop.outputs])
        if outputs := (*smoothed[: len(kinks)], *edges):
            found.append(loop._replace(purpose=Purpose.LEVEL, outputs=outputs))
    return found


def with_slots(levels: Sequence[Loop], new: Callable[[int], Indices]) -> list[Loop]:
    return [
        loop._replace(
            writes=new(len(loop.reads) * len(loop.outputs)).reshape(len(loop.reads), -1), adds=False, carried=0
        )
        for loop in levels
    ]
