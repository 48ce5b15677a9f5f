"""SymPy formulas as the plain graphs of `mfg2gen.formulas`, in the very operations that the kernels use."""

import math
from collections.abc import Mapping, Sequence
from functools import cache

import sympy as sp

from mfg2gen.formulas.graph import Formula, number, variable
from mfg2gen.formulas.inputs import CONTROL, TIME, ZETA, Input, Role
from mfg2gen.formulas.operations import OPERATIONS
from mfg2gen.symbolic.algebra.calls import name_of
from mfg2gen.symbolic.algebra.lower import Lowering
from mfg2gen.symbolic.model import Model
from mfg2gen.symbolic.symbols import m, t, theta

_OPERATIONS = {row.kernel: name for name, row in OPERATIONS.items()} | {
    "larger": "max",
    "Add": "+",
    "Mul": "*",
    "Pow": "**",
    "largest": "max",
    "smaller": "min",
    "smallest": "min",
    "both": "and",
    "either": "or",
}
_MIRRORED = {">": "<", ">=": "<="}


def symbol_for(x: Input) -> sp.Symbol:
    """Return the symbol that a Grapher turns into this input."""
    return sp.Symbol(x.name)


class Grapher:
    """This turns formulas into graphs. `inputs` says what to put for each symbol, in terms of `symbol_for`."""

    def __init__(
        self, inputs: Mapping[sp.Basic, sp.Expr], *roles: Sequence[sp.Symbol], is_bounded: bool = False
    ) -> None:
        """`roles` are the shares and the unknowns, as `Lowering` takes them. `is_bounded` is said of the exponents."""
        self._lower, self._visit = Lowering(inputs, *roles, has_bounded_exponents=is_bounded), cache(self._graph)

    def __call__(self, expr: sp.Basic) -> Formula:
        return self._visit(self._lower(expr))

    def _graph(self, node: sp.Expr) -> Formula:
        if node.is_Symbol:
            return variable(Input.named(node.name))
        if node.is_Atom:
            return number(float(node) if node.is_extended_real else math.nan)
        name, parts = name_of(node), [self._visit(part) for part in node.args]
        if name == "where":
            condition, chosen, other = parts
            if name_of(node.args[0]) not in ("<", "<=", ">", ">=", "==", "!=", "both", "either", "negated"):
                condition = Formula("!=", condition, number(0))
            return Formula("cases", chosen, condition, other, number(1))
        if name in _MIRRORED:
            return Formula(_MIRRORED[name], *reversed(parts))
        return Formula(_OPERATIONS.get(name, name), *parts)


def grapher_for(model: Model, is_bounded: bool = False) -> Grapher:
    """Return a Grapher with the inputs that `LineFormulas` expects."""
    share = symbol_for(ZETA)
    parameters = {symbol: symbol_for(Input(Role.PARAMETER, k)) for k, symbol in enumerate(model.parameters)}
    variables = {theta[1]: share, theta[2]: 1 - share, t: symbol_for(TIME), m: symbol_for(CONTROL)}
    return Grapher(parameters | variables, is_bounded=is_bounded)
