"""A rough count of machine operations, by which to choose between two forms of a formula."""

import sympy as sp

from mfg2gen.formulas.operations import FUNCTION, OPERATIONS, cost_of_a_power
from mfg2gen.symbolic.algebra.calls import name_of

QUADRATURE = 30_000
"""This is the time of a numerical integral, in additions."""
_FUNCTIONS = {name: x.cost for x in OPERATIONS.values() if x.sympy for name in (x.sympy, x.kernel)}


def work(expr: sp.Expr, *variables: sp.Symbol) -> int:
    """Count the operations of a formula, lowered or not. With `variables`, only what depends on them counts."""
    if expr.is_Atom or (variables and not expr.has(*variables)):
        return 0
    inner = sum(work(part, *variables) for part in expr.args)
    if expr.is_Pow:
        return inner + cost_of_a_power(float(expr.exp) if expr.exp.is_Rational else None)
    if name_of(expr) in _FUNCTIONS:
        return inner + _FUNCTIONS[name_of(expr)]
    if name_of(expr).startswith(("integral", "minimise", "schedule")):
        return inner + (QUADRATURE if name_of(expr).startswith("integral") else FUNCTION)
    # The operands that do not vary are combined beforehand, and count as one.
    steady = sum(not part.has(*variables) for part in expr.args) if variables else 0
    return inner + len(expr.args) - 1 - max(steady - 1, 0)
