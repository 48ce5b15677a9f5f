"""The parts of a formula's graph as lines of Cython."""

from collections.abc import Iterator, Sequence

from mfg2gen.formulas.graph import COMPARISONS, Formula
from mfg2gen.formulas.inputs import FIXED, Role
from mfg2gen.formulas.operations import OPERATIONS

GUARD = "usable"
"""This is the call that keeps a derivative finite. It is put in only for printing, and so has no row in the table."""
_LONGEST_CHAIN = 16  # Operands in one statement, since Cython recurses once for each.
_NEVER_NAN = FIXED | {Role.NUMBER, Role.SMOOTHING, Role.LIMIT, Role.PER_CALL}


def declared(kind: str, variables: Sequence[str]) -> Iterator[str]:
    for k in range(0, len(variables), _LONGEST_CHAIN):
        yield f"cdef {kind} {', '.join(variables[k : k + _LONGEST_CHAIN])}"


def block(head: str, body: Sequence[str]) -> list[str]:
    """Return the lines of a block, or none if it has no body."""
    return [head, *(f"    {line}" for line in body)] if body else []


def literal(value: float) -> str:
    text = {"inf": "INFINITY", "-inf": "-INFINITY", "nan": "NAN"}.get(repr(value), repr(value))
    return f"({text})" if text.startswith("-") else text


def expressions(node: Formula, names: dict[Formula, str]) -> Iterator[str]:
    """Return what is assigned to the node's variable, in turn."""
    operation, own, parts = node.operation, names[node], [names[part] for part in node.arguments]
    if operation in ("+", "*"):
        for start in range(0, len(parts), _LONGEST_CHAIN):
            yield f" {operation} ".join(([own] if start else []) + parts[start : start + _LONGEST_CHAIN])
    elif operation in COMPARISONS:
        yield f"where({parts[0]} {operation} {parts[1]}, 1, 0)"
    elif operation == "cases":
        rest = "NAN"
        for value, condition in zip(parts[-2::-2], parts[::-2], strict=True):
            if condition != "1.0":
                yield f"where({condition}, {value}, {rest})"
            rest = value if condition == "1.0" else own
        if rest != own:
            yield rest
    elif operation in ("max", "min"):  # The quick forms pass on a NaN only in their second argument.
        quick, careful = ("larger", "largest") if operation == "max" else ("smaller", "smallest")
        call = quick if node.arguments[0].roles <= _NEVER_NAN else careful
        yield f"{call}({', '.join(parts)})"
    elif operation == "**":
        yield _power(parts[0], node.arguments[1], parts[1])
    else:
        yield f"{operation if operation == GUARD else OPERATIONS[operation].kernel}({', '.join(parts)})"


def _power(base: str, exponent: Formula, text: str) -> str:
    if exponent.operation != "number" or not (2 * exponent.value).is_integer() or abs(exponent.value) >= 32:
        return f"raised({base}, {text})"
    whole, is_root = divmod(round(2 * abs(exponent.value)), 2)
    factors = (f"power({base}, {whole})" if whole else "", f"sqrt({base})" if is_root else "")
    size = " * ".join(filter(None, factors)) or "1"
    return size if exponent.value >= 0 else f"1 / ({size} + 0.0)"  # Adding zero turns −0 into 0.
