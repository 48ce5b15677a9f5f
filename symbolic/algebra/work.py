"""A rough count of machine operations, by which to choose between two forms of a formula."""

import sympy as sp

from mfg2gen.symbolic.algebra.calls import name_of

ROOT_OR_QUOTIENT, FUNCTION, GENERAL_POWER, QUADRATURE = 8, 20, 30, 30_000
"""In additions or multiplications."""

_SELECTIONS = {"larger", "smaller", "largest", "smallest", "where", "both", "either", "negated", "fabs"}
_CHEAP = _SELECTIONS | {"sign", "heaviside", "Abs", "Heaviside", "Piecewise"}


def work(expr: sp.Expr, *variables: sp.Symbol) -> int:
    """For a formula, lowered or not. With `variables`, only what depends on them counts."""
    if expr.is_Atom or (variables and not expr.has(*variables)):
        return 0
    inner = sum(work(part, *variables) for part in expr.args)
    if expr.is_Pow:
        if expr.exp.is_Integer and expr.exp > 0:
            return inner + 1
        return inner + (ROOT_OR_QUOTIENT if (2 * expr.exp).is_Integer else GENERAL_POWER)
    if expr.is_Function and name_of(expr).isidentifier() and name_of(expr) not in _CHEAP:
        return inner + (QUADRATURE if name_of(expr).startswith("integral") else FUNCTION)
    # The operands that do not vary are combined beforehand, and count as one.
    steady = sum(not part.has(*variables) for part in expr.args) if variables else 0
    return inner + len(expr.args) - 1 - max(steady - 1, 0)
