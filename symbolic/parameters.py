"""Matching the symbols in a model's formulas to its parameters."""

from collections.abc import Iterable, Mapping
from typing import Any

import sympy as sp

from mfg2gen.base.inputs import ASSUMPTIONS, entries, number
from mfg2gen.errors import ModelError, brief, unknown
from mfg2gen.symbolic.symbols import Unknown, t
from mfg2gen.symbolic.trees import free_symbols


def assumptions_of(symbol: sp.Symbol) -> list[str]:
    return [name for name in ASSUMPTIONS if symbol.assumptions0.get(name)]


def bind(
    declared: Mapping[Any, Any], formulas: Iterable[sp.Expr], means: Mapping[str, sp.Symbol]
) -> tuple[dict[sp.Symbol, float], dict[sp.Symbol, sp.Symbol]]:
    """Return one real symbol for each declared name, with its default; and what to put for each symbol in `formulas`.

    Symbols of one name are one parameter. SymPy may have used any of their assumptions, so all of them hold.
    """
    used = {symbol for symbol in free_symbols(formulas) if not isinstance(symbol, Unknown)}
    defaults: dict[sp.Symbol, float] = {}
    renaming = {symbol: means[symbol.name] for symbol in used if symbol.name in means}
    for key, value in entries("parameters", declared, "{kappa: 12}", ModelError):
        if not isinstance(key, str | sp.Symbol):
            raise ModelError(f"The key {brief(key)} of `parameters` must be a SymPy symbol or its name.")
        name = str(key) if isinstance(key, str) else key.name
        if key == t or (key == "t" and t in used):
            raise ModelError("mfg2gen.t is the time, and cannot be a parameter. Give the parameter another name.")
        if name in means:
            raise ModelError(f"{name!r} is both a mean and a parameter. Leave it out of `parameters`.")
        if any(name == other.name for other in defaults):
            raise ModelError(f"The parameter {name!r} is in `parameters` twice. Keep one entry.")
        twins = {symbol for symbol in used - {t} if symbol.name == name}
        stated = {fact for twin in (*twins, key) if not isinstance(twin, str) for fact in assumptions_of(twin)}
        facts = [fact for fact in ASSUMPTIONS if fact in stated]
        default = number(f"The parameter {name!r}", value, *facts, failure=ModelError)
        # A parameter named t must not equal the time, which is Symbol("t", real=True).
        symbol = (Unknown if name == "t" else sp.Symbol)(name, real=True, **dict.fromkeys(facts, True))
        defaults[symbol] = default
        renaming.update(dict.fromkeys(twins, symbol))
    for symbol in sorted(used - set(renaming), key=str):
        if symbol.name != "t":
            nearest = " " + unknown("parameter", symbol.name, (p.name for p in defaults)) if defaults else ""
            raise ModelError(f"The symbol {symbol.name!r} has no value: give it one in `parameters`.{nearest}")
        renaming[symbol] = t
    return defaults, renaming
