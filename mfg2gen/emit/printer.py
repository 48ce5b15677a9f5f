"""Printing lowered formulas as Cython functions on doubles."""

import math
from collections.abc import Mapping, Sequence

import sympy as sp

_SUM, _PRODUCT, _ATOM = 1, 2, 3
_MAX_INLINE = 3000  # Characters. Copying a longer function into every loop would take minutes to compile.


def code(expr: sp.Expr, context: int = 0) -> str:
    """Return `expr` as Cython, in brackets if it binds less tightly than `context` needs."""
    text, binding = _print(expr)
    return text if binding >= context else f"({text})"


def literal(number: sp.Expr) -> str:
    """Return the nearest double, in digits that read back as exactly that double."""
    approximate = number if number.is_Number else number.evalf(30)
    value = float(approximate) if approximate.is_Number else math.nan
    return {"inf": "INFINITY", "-inf": "-INFINITY", "nan": "NAN"}.get(repr(value), repr(value))


def is_literal(expr: sp.Expr) -> bool:
    return not expr.free_symbols and not expr.has(sp.core.function.AppliedUndef)


def _print(expr: sp.Expr) -> tuple[str, int]:
    if expr.is_Symbol:
        return expr.name, _ATOM
    if is_literal(expr):
        text = literal(expr)
        return text, _SUM if text.startswith("-") else _ATOM
    if expr.is_Add:
        return _sum(expr), _SUM
    if expr.is_Mul or (expr.is_Pow and expr.exp.is_Rational and expr.exp < 0):
        return _product(expr)
    if expr.is_Pow:
        return _power(expr.base, expr.exp)
    name = expr.func.__name__
    if name == "branch":  # Unlike `where`, it evaluates only the side that it takes.
        condition, chosen, other = (code(part, _ATOM) for part in expr.args)
        return f"({chosen} if {condition} else {other})", _ATOM
    if not name.isidentifier():
        return f"({code(expr.args[0])} {name} {code(expr.args[1])})", _ATOM
    return f"{name}({', '.join(map(code, expr.args))})", _ATOM


def _sum(expr: sp.Expr) -> str:
    """Print a sum. Terms whose numerical factors are equal in size share one multiplication."""
    groups: dict[sp.Expr, list[sp.Expr]] = {}
    for term in expr.as_ordered_terms() if len(expr.args) <= 24 else expr.args:  # Ordering is quadratic.
        groups.setdefault(sp.S.One if is_literal(term) else abs(term.as_coeff_Mul()[0]), []).append(term)
    texts = []
    for size, terms in groups.items():
        if size == 1 or len(terms) == 1:
            texts += [code(term, _SUM) for term in terms]
        else:
            units = (sp.sign(number) * rest for number, rest in (term.as_coeff_Mul() for term in terms))
            texts.append(f"{literal(size)} * ({code(sp.Add(*units))})")
    first, *others = sorted(texts, key=lambda text: text.startswith("-"))
    return _chain([first, *(f"- {text[1:]}" if text[0] == "-" else f"+ {text}" for text in others)])


def _chain(terms: Sequence[str]) -> str:
    """Return a long sum in bracketed groups, because Cython recurses once for each term."""
    if len(terms) <= 24:
        return " ".join(terms)
    half = len(terms) // 2
    return f"({_chain(terms[:half])}) + ({_chain([terms[half].removeprefix('+ '), *terms[half + 1 :]])})"


def _product(expr: sp.Expr) -> tuple[str, int]:
    factors = expr.as_ordered_factors()
    constant = sp.Mul(*filter(is_literal, factors))
    above, below = [], []
    for factor in factors:
        if factor.is_Pow and factor.exp.is_Rational and factor.exp < 0 and not is_literal(factor):
            below.append(code(factor.base**-factor.exp, _ATOM))
        elif not is_literal(factor):
            above.append(code(factor, _PRODUCT))
    size = literal(constant).removeprefix("-")
    text = " * ".join(above if above and size == "1.0" else [size, *above])
    if below:
        text += f" / {below[0]}" if len(below) == 1 else f" / ({' * '.join(below)})"
    return (f"-{text}", _SUM) if literal(constant).startswith("-") else (text, _PRODUCT)


def _power(base: sp.Expr, exponent: sp.Expr) -> tuple[str, int]:
    if exponent == 2:
        return f"square({code(base)})", _ATOM
    if exponent == sp.S.Half:
        return f"sqrt({code(base)})", _ATOM
    if exponent.is_Integer and exponent < 32:
        return f"power({code(base)}, {exponent})", _ATOM
    if exponent.is_Rational and exponent.q == 2 and exponent < 32:
        return f"{code(base ** (exponent - sp.S.Half), _ATOM)} * sqrt({code(base)})", _PRODUCT
    return f"raised({code(base)}, {code(exponent)})", _ATOM


def statements(outputs: Sequence[sp.Expr], inputs: Mapping[sp.Symbol, str]) -> tuple[list[str], list[str]]:
    """Return the assignments that lead to `outputs`, and the code of each. `inputs` says how to fetch a symbol.

    Every assignment is evaluated, even one that a `where` then discards; `where` selects, so a NaN does not leak.
    """
    used = sp.Tuple(*outputs).free_symbols
    shared, results = sp.cse(list(outputs), symbols=sp.numbered_symbols("x"))
    lines = [f"cdef double {symbol} = {fetch}" for symbol, fetch in inputs.items() if symbol in used]
    lines += [f"cdef double {symbol} = {code(value)}" for symbol, value in shared]
    return lines, [code(result) for result in results]


def function(signature: str, doc: str, outputs: Sequence[sp.Expr], inputs: Mapping[sp.Symbol, str]) -> str:
    """Return an inline function that returns `outputs`: one double, or the fields of the struct that
    `signature` names.
    """
    lines, results = statements(outputs, inputs)
    kind = signature.split()[0]
    if kind == "double":
        lines.append(f"return {results[0]}")
    elif len(", ".join(results)) < 90:
        lines.append(f"return {kind}({', '.join(results)})")
    else:
        lines += [f"return {kind}(", *(f"    {result}," for result in results), ")"]
    return definition(signature, doc, lines)


def definition(signature: str, doc: str, lines: Sequence[str]) -> str:
    inline = "inline " if sum(len(line.partition("#")[0]) for line in lines) < _MAX_INLINE else ""
    return "\n    ".join([f"cdef {inline}{signature} noexcept nogil:", f'"""{doc}"""', *lines]) + "\n"
