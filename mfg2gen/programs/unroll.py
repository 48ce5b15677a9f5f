"""A small program as plain formulas, with its tables put in."""

import math
from collections.abc import Mapping, Sequence

from mfg2gen.formulas.graph import ZERO, Formula, inputs_of, number, product, rebuilt, total
from mfg2gen.formulas.inputs import IN_SLOTS, Input, Role
from mfg2gen.formulas.values import folded
from mfg2gen.programs.steps import Clear, Loop, Step


def unroll(steps: Sequence[Step], slots: dict[int, Formula], known: Mapping[Input, Formula]) -> None:
    """Put into `slots` the formula of each that the steps write. They must solve nothing."""
    for step in steps:
        if isinstance(step, Clear):
            slots |= dict.fromkeys(step.slots.tolist(), ZERO)
            continue
        assert isinstance(step, Loop)
        own = [x for x in inputs_of(step.outputs) if x.role in (Role.CONSTANT, *IN_SLOTS)]
        for reads, constants, writes in zip(
            *(x.tolist() for x in (step.reads, step.constants, step.writes)), strict=True
        ):
            inputs = {
                name: number(constants[name.place])
                if name.role is Role.CONSTANT
                else slots.get(reads[name.place], ZERO)
                for name in own
            }
            for output, slot in zip(step.outputs, writes, strict=True):
                term = substituted(output, {**known, **inputs})
                slots[slot] = tidy("+", [slots.get(slot, ZERO), term]) if step.adds else term


def substituted(formula: Formula, inputs: Mapping[Input, Formula]) -> Formula:
    """Put other formulas in the place of some inputs, and tidy the result."""

    def rule(node: Formula, parts: list[Formula]) -> Formula:
        return (
            inputs.get(node.value, node)
            if node.operation == "input"
            else tidy(node.operation, parts)
            if parts
            else node
        )

    return rebuilt([formula], rule)[0]


def tidy(operation: str, parts: list[Formula]) -> Formula:
    """Flatten sums and products, and leave one number at most in each."""
    if operation not in ("+", "*"):
        return folded(operation, parts)
    parts = [x for part in parts for x in (part.arguments if part.operation == operation else [part])]
    if operation == "*":
        return product(*parts)
    constant = math.fsum(x.value for x in parts if x.operation == "number" and math.isfinite(x.value))
    return total(number(constant), *(x for x in parts if x.operation != "number" or not math.isfinite(x.value)))
