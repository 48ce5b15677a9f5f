"""A model as plain JSON data, which can be read back without running any code from it."""

from functools import cache
from typing import Any

import sympy as sp

from mfg2gen.errors import ModelError
from mfg2gen.records.network import TWO_STATES, Network
from mfg2gen.symbolic import supported
from mfg2gen.symbolic.model import Model
from mfg2gen.symbolic.parameters import assumptions_of
from mfg2gen.symbolic.symbols import kind_of, t, variable
from mfg2gen.symbolic.trees import KINKED, rebuild

_NUMBERS = (sp.pi, sp.E, sp.EulerGamma, sp.Catalan, sp.GoldenRatio, sp.oo, -sp.oo)
_CONSTANTS = {str(constant): constant for constant in (*_NUMBERS, sp.true, sp.false)}
_ATOMS = {"t": t} | _CONSTANTS
_OPERATIONS = (sp.Add, sp.Mul, sp.Pow, sp.And, sp.Or, sp.Not, sp.ITE, sp.Eq, sp.Ne, sp.Lt, sp.Le, sp.Gt, sp.Ge)
_HEADS = {head.__name__: head for head in (*_OPERATIONS, *supported.SMOOTH, *KINKED, sp.Rational)} | {
    "ExprCondPair": sp.Tuple
}


def dump(model: Model) -> dict[str, Any]:
    """Write a model as JSON data.

    Each formula is a number, the name of a variable or constant, or a list [head, argument, ...].
    """
    names = {atom: name for name, atom in _ATOMS.items()}

    @cache
    def tree(node: sp.Basic) -> Any:
        if node in model.parameters:
            return ["parameter", node.name]
        if node.is_Rational:
            return node.p if node.q == 1 else ["Rational", node.p, node.q]
        if node.is_Atom:
            return node.name if kind_of(node) else names[node] if node in names else float(node)
        return [type(node).__name__, *map(tree, node.args)]

    return {
        "horizon": model.horizon,
        "parameters": [
            {"name": symbol.name, "default": default, "assumptions": assumptions_of(symbol)}
            for symbol, default in model.parameters.items()
        ],
        "formulas": {name: tree(formula) for name, formula in model.formulas.items()},
        **({} if model.network == TWO_STATES else {"network": model.network.dump()}),
    }


def restore(data: dict[str, Any]) -> Model:
    def expression(node: Any) -> sp.Basic:
        if isinstance(node, str):
            return variable(node) if kind_of(variable(node)) else _ATOMS[node]
        if isinstance(node, int | float):
            return sp.Number(node)
        head, *arguments = node
        return symbols[arguments[0]] if head == "parameter" else rebuild(_HEADS[head], *map(expression, arguments))

    try:
        symbols = {p["name"]: sp.Symbol(p["name"], **dict.fromkeys(p["assumptions"], True)) for p in data["parameters"]}
        defaults = {symbols[p["name"]]: p["default"] for p in data["parameters"]}
        formulas = {name: expression(node) for name, node in data["formulas"].items()}
        return Model._from_formulas(Network.restore(data.get("network")), formulas, defaults, data["horizon"])
    except (KeyError, TypeError, ValueError) as error:
        raise ModelError(f"The stored model is damaged ({error!r}). Build it again from its model file.") from error
