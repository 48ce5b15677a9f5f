"""A formula as a graph of operations on doubles."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any
from weakref import WeakValueDictionary

from mfg2gen.formulas.inputs import OF_THE_SHARES, Input, Role

COMPARISONS = ("<", "<=", "==", "!=")
"""These and the logical operations give 1 for true and 0 for false."""

OVERFLOWING_POWER = 16
"""A higher power can take a modest number out of the range of doubles."""


class Formula:
    """This is one operation on other formulas. Equal formulas are one object, so they are cheap to compare and to hash.

    The leaves are "number" and "input", whose `value` is the number or the Input. The arguments of "cases" are a value,
    its condition, the next value, and so on; the first condition that holds decides, and with none the result is NaN.
    """

    __slots__ = ("__weakref__", "arguments", "inputs", "operation", "roles", "value")

    operation: str
    arguments: tuple["Formula", ...]
    value: Any
    inputs: frozenset[Input]
    roles: frozenset[Role]
    """These are those of its inputs."""

    def __new__(cls, operation: str, *arguments: "Formula", value: Any = None) -> "Formula":
        key = operation, arguments, value
        if (known := _interned.get(key)) is not None:
            return known
        self = super().__new__(cls)
        self.operation, self.arguments, self.value = key
        self.inputs = frozenset([value] if operation == "input" else []).union(*(part.inputs for part in arguments))
        self.roles = frozenset(x.role for x in self.inputs)
        _interned[key] = self
        return self

    def __add__(self, other: "Formula | float") -> "Formula":
        return total(self, as_formula(other))

    def __mul__(self, other: "Formula | float") -> "Formula":
        return product(self, as_formula(other))

    def __neg__(self) -> "Formula":
        return self * -1

    def __sub__(self, other: "Formula | float") -> "Formula":
        return self + -other

    def __rsub__(self, other: float) -> "Formula":
        return number(other) - self

    def __pow__(self, exponent: float) -> "Formula":
        return power(self, exponent)

    def __truediv__(self, other: "Formula") -> "Formula":
        return self * other**-1

    def __rtruediv__(self, other: float) -> "Formula":
        return number(other) / self

    __radd__, __rmul__ = __add__, __mul__

    def with_arguments(self, parts: Sequence["Formula"]) -> "Formula":
        """Return the same operation on other parts."""
        return Formula(self.operation, *parts) if parts else self

    @property
    def holds_shares(self) -> bool:
        """This says whether it depends on θ, directly or through a sum."""
        return not OF_THE_SHARES.isdisjoint(self.roles)

    @property
    def cases(self) -> list[tuple["Formula", "Formula"]]:
        """These are the (value, condition) pairs of a "cases"."""
        return list(zip(self.arguments[::2], self.arguments[1::2], strict=True))


_interned: "WeakValueDictionary[Any, Formula]" = WeakValueDictionary()


def number(value: float) -> Formula:
    """Return the formula of a number. NaN is unequal to itself, so only one object may stand for it."""
    return Formula("number", value=float(value) if value == value else math.nan)


def as_formula(operand: Formula | float) -> Formula:
    return operand if isinstance(operand, Formula) else number(operand)


def variable(name: Input) -> Formula:
    return Formula("input", value=name)


ZERO, ONE = number(0), number(1)


def total(*terms: Formula) -> Formula:
    """Return a sum without its zeros."""
    kept = [term for term in terms if term is not ZERO]
    if all(term.operation == "number" for term in kept):
        return number(sum(term.value for term in kept))
    return Formula("+", *kept) if len(kept) > 1 else kept[0]


def product(*factors: Formula) -> Formula:
    """Return a product with its numbers multiplied out."""
    constant = math.prod(factor.value for factor in factors if factor.operation == "number")
    kept = [factor for factor in factors if factor.operation != "number"]
    if constant != 1:
        kept.insert(0, number(constant))
    return ZERO if constant == 0 else Formula("*", *kept) if len(kept) > 1 else kept[0] if kept else ONE


def power(base: Formula, exponent: float) -> Formula:
    if base.operation == "number" and exponent == -1 and base is not ZERO:
        return number(1 / base.value)
    return ONE if exponent == 0 else base if exponent == 1 else Formula("**", base, number(exponent))


def choice(condition: Formula, chosen: Formula, other: Formula) -> Formula:
    return chosen if chosen is other else Formula("cases", chosen, condition, other, ONE)


def inputs_of(formulas: Iterable[Formula]) -> frozenset[Input]:
    return frozenset().union(*(formula.inputs for formula in formulas))


@lru_cache(256)
def nodes(*formulas: Formula) -> tuple[Formula, ...]:
    """Return every part of the formulas, each once, and after its own parts."""
    found: dict[Formula, None] = {}

    def visit(node: Formula) -> None:
        if node not in found:
            for part in node.arguments:
                visit(part)
            found[node] = None

    for formula in formulas:
        visit(formula)
    return tuple(found)


def rebuilt(formulas: Sequence[Formula], rule: Callable[[Formula, list[Formula]], Formula]) -> list[Formula]:
    """Rewrite formulas from their leaves up. The rule gets each node, and what it has made of the node's parts."""
    new: dict[Formula, Formula] = {}
    for node in nodes(*formulas):
        new[node] = rule(node, [new[part] for part in node.arguments])
    return [new[formula] for formula in formulas]


def renamed(formula: Formula, inputs: Mapping[Input, Formula]) -> Formula:
    """Put other formulas in the place of some inputs."""

    def rule(node: Formula, parts: list[Formula]) -> Formula:
        return inputs.get(node.value, node) if node.operation == "input" else node.with_arguments(parts)

    return rebuilt([formula], rule)[0]


def degrees(formulas: Sequence[Formula], name: Input) -> dict[Formula, float]:
    """Return the degree of each part as a polynomial in one input. It is infinite for a part that is none."""
    degree: dict[Formula, float] = {}
    for node in nodes(*formulas):
        parts = [degree[part] for part in node.arguments]
        if name not in node.inputs or not parts:
            degree[node] = name in node.inputs
        elif node.operation in ("+", "*"):
            degree[node] = max(parts) if node.operation == "+" else sum(parts)
        elif node.operation == "**" and is_counting_number(node.arguments[1]):
            degree[node] = parts[0] * node.arguments[1].value
        else:
            degree[node] = float("inf")
    return degree


def is_counting_number(formula: Formula) -> bool:
    return formula.operation == "number" and formula.value > 0 and formula.value.is_integer()


def dump(formulas: Mapping[str, Formula]) -> dict[str, Any]:
    """Return JSON data: the nodes in order, each as a line of text that refers to earlier ones by their index."""
    index = {node: k for k, node in enumerate(nodes(*formulas.values()))}

    def words(node: Formula) -> list[object]:
        return [index[part] for part in node.arguments] or [node.value.name if node.inputs else node.value]

    lines = [" ".join(map(str, [node.operation, *words(node)])) for node in index]
    return {"nodes": lines, "names": {name: index[formula] for name, formula in formulas.items()}}


def restore(data: Mapping[str, Any]) -> dict[str, Formula]:
    made: list[Formula] = []
    for operation, *words in map(str.split, data["nodes"]):
        if operation == "number":
            made.append(number(float(words[0])))
        elif operation == "input":
            made.append(variable(Input.named(words[0])))
        else:
            made.append(Formula(operation, *(made[int(word)] for word in words)))
    return {name: made[k] for name, k in data["names"].items()}
