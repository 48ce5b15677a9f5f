"""Formulas as loops over the rows of a slab of the simplex: see kernels/simplex/slabs.pxi.

An input of such a formula is a place in memory, and its role says how often that changes.
"""

from collections.abc import Mapping, Sequence

from mfg2gen.emit.statements import block, declared, expressions, literal
from mfg2gen.formulas.graph import Formula, inputs_of, nodes, product, rebuilt, total, variable
from mfg2gen.formulas.inputs import TIME, Input, Role
from mfg2gen.formulas.operations import cost
from mfg2gen.programs.functions import Shapes, has_a_fixed_exponent, is_structural

_FREQUENCIES = (Role.PER_CALL, Role.PER_ROW, Role.PER_NODE)
SCALAR = frozenset({Role.TIME, Role.PARAMETER})
_CHEAP = 6  # Additions and multiplications, which take less time than it takes to fetch their result.


def in_a_call(text: str) -> Formula:
    return variable(Input(Role.PER_CALL, address=text))


def in_a_row(text: str) -> Formula:
    return variable(Input(Role.PER_ROW, address=text))


def along(pointer: str) -> Formula:
    return variable(Input(Role.PER_NODE, address=pointer))


PLACE = along("")
"""This is the number of the node in its row."""


class StripHoister:
    """This takes out as scalars what all nodes share, and as coefficients what is expensive and never changes."""

    def __init__(self) -> None:
        self._shapes = Shapes(unplaced=frozenset())
        self.scalars: list[Formula] = []
        self.coefficients: list[Formula] = []

    def _scalar(self, node: Formula) -> Formula:
        return in_a_call(f"S.scalars[{_place(self.scalars, node)}]")

    def __call__(self, formula: Formula, keeps_shares: bool = False) -> Formula:
        done: dict[Formula, Formula] = {}

        def hoisted(node: Formula) -> Formula:
            if node not in done:
                done[node] = find(node)
            return done[node]

        def find(node: Formula) -> Formula:
            if _is_scalar(node) and (node.arguments or node.inputs or not is_structural(node.value)):
                return self._scalar(node)
            if not keeps_shares and _is_of_the_node(node) and is_expensive(node):
                return along(f"S.coefficients + {_place(self.coefficients, node)} * stride + row[START]")
            if has_a_fixed_exponent(node):
                return node.with_arguments([hoisted(node.arguments[0]), node.arguments[1]])
            parts = [hoisted(part) for part in _grouped(node)]
            if node.operation in ("max", "min"):  # With a literal, GCC compares and blends, which is twice the work.
                parts = [x if x.inputs else self._scalar(x) for x in parts]
            return node.with_arguments(parts)

        return hoisted(self._shapes.sorted(formula))


def _place(known: list[Formula], node: Formula) -> int:
    if node not in known:
        known.append(node)
    return known.index(node)


def _is_scalar(node: Formula) -> bool:
    return node.roles <= SCALAR


def _is_of_the_node(node: Formula) -> bool:
    return node.holds_shares and node.roles <= {Role.SHARE, Role.PARAMETER}


def is_expensive(node: Formula) -> bool:
    return sum(cost(x) for x in nodes(node) if x.holds_shares) > _CHEAP


def _grouped(node: Formula) -> Sequence[Formula]:
    """Return the operands of a sum or a product, with those that can be hoisted together."""
    if node.operation not in ("+", "*"):
        return node.arguments
    parts, join = list(node.arguments), total if node.operation == "+" else product
    for belongs in (_is_scalar, _is_of_the_node):
        if 1 < len(group := [x for x in parts if belongs(x)]) < len(parts):
            parts = [join(*group), *(x for x in parts if not belongs(x))]
    return parts


def _lines(outputs: Sequence[Formula], fetch: Mapping[Input, str]) -> tuple[dict[Formula, str], list[list[str]]]:
    """Return the name of each part, and the lines that compute them, by how often they change."""
    names: dict[Formula, str] = {}
    lines: list[list[str]] = [[] for _ in _FREQUENCIES]
    for node in nodes(*outputs):
        names[node] = literal(node.value) if node.operation == "number" else f"v{len(names)}"
        if node.operation != "number":
            texts = (
                [fetch.get(node.value, node.value.address)] if node.operation == "input" else expressions(node, names)
            )
            level = max(k for k, role in enumerate(_FREQUENCIES) if not k or role in node.roles)
            lines[level] += (f"{names[node]} = {text}" for text in texts)
    return names, lines


def _doubles(names: Mapping[Formula, str]) -> list[str]:
    return list(declared("double", [name for name in names.values() if name[0] == "v"]))


def clock(scalars: Sequence[Formula], first_place: int) -> tuple[str, list[float]]:
    """Write the function that finds the scalars. Return it with its numbers, which lie in `p` from this place on."""
    numbers: dict[float, int] = {}

    def tabled(node: Formula, parts: list[Formula]) -> Formula:
        if has_a_fixed_exponent(node):
            return node.with_arguments([entry(parts[0]), parts[1]])
        return node.with_arguments(list(map(entry, parts)))

    def entry(part: Formula) -> Formula:
        if part.operation != "number" or is_structural(part.value):
            return part
        return variable(Input(Role.PARAMETER, numbers.setdefault(part.value, first_place + len(numbers))))

    scalars = list(map(entry, rebuilt(scalars, tabled)))
    fetch = {x: "t" if x == TIME else f"p[{x.place}]" for x in inputs_of(scalars)}
    names, (lines, *_) = _lines(scalars, fetch)
    body = [*_doubles(names), *lines, *(f"out[{k}] = {names[x]}" for k, x in enumerate(scalars))]
    head = "cdef void clock(double* out, double t, const double* p) noexcept nogil:"
    return "\n".join(block(head, body or ["pass"])), list(numbers)


def strip(name: str, outputs: Mapping[str, Formula], first: Sequence[Formula] = ()) -> str:
    """Return a function that fills, along each row, the place that each output is named by.

    It computes `first` first.
    """
    arrays = sorted(
        {x for output in outputs.values() for x in output.inputs if x.role is Role.PER_NODE} - {PLACE.value}
    )
    fetch = {x: f"in{k}[k + lane]" for k, x in enumerate(arrays)} | {PLACE.value: "place[lane]"}
    names, (once, by_row, by_node) = _lines([*first, *outputs.values()], fetch)
    by_node += [*(f"out{k}[lane] = {names[x]}" for k, x in enumerate(outputs.values())), "place[lane] += LANES"]
    by_vector = ["k = LANES * vector", *block("for lane in range(LANES):", by_node)]
    by_vector += (f"put(to{k} + k, out{k})" for k in range(len(outputs)))
    by_row += [
        *(f"in{k} = {x.address}" for k, x in enumerate(arrays)),
        *(f"to{k} = {x}" for k, x in enumerate(outputs)),
    ]
    by_row += block("for lane in range(LANES):", ["place[lane] = S.counts[lane]"])
    body = [
        "cdef Strip S = strip[0]",
        "cdef const int* row = S.rows",
        "cdef Index stride = S.stride, width = S.width, _row, vector, k, lane",
        *(f"cdef const double* in{k}" for k in range(len(arrays))),
        *(f"cdef double* to{k}" for k in range(len(outputs))),
        *declared("double[LANES]", ["place", *(f"out{k}" for k in range(len(outputs)))]),
        *_doubles(names),
        *once,
        *block(
            "for _row in range(S.count):",
            [*by_row, *block("for vector in range(row[VECTORS]):", by_vector), "row += ENTRIES"],
        ),
    ]
    return "\n".join(block(f"cdef void {name}(const Strip* strip) noexcept nogil:", body if outputs else ["pass"]))
