"""The derivative of a formula by one of its inputs."""

from mfg2gen.formulas.graph import ONE, ZERO, Formula, rebuilt
from mfg2gen.formulas.inputs import Input
from mfg2gen.formulas.operations import OPERATIONS


def differentiate(formula: Formula, name: Input) -> Formula:
    """Return the derivative almost everywhere: a jump adds nothing, and a kink takes the mean of its two slopes."""

    def rule(node: Formula, inner: list[Formula]) -> Formula:
        if name not in node.inputs:
            return ZERO
        return OPERATIONS[node.operation].derivative(node, inner) if inner else ONE

    return rebuilt([formula], rule)[0]
