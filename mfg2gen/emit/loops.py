"""Blueprint → the text of loops.pxi: a function for each distinct loop, and one for its tangent."""

import math
from collections.abc import Iterator, Sequence

from mfg2gen.formulas import graph
from mfg2gen.formulas.graph import COMPARISONS, Formula, nodes, number, variable
from mfg2gen.formulas.program import SMOOTHING, Loop, Read, holds, holds_shares
from mfg2gen.formulas.ramps import ramped
from mfg2gen.formulas.slopes import ZERO, product, slope, total
from mfg2gen.reading.network.blueprint import POLE_INSET, RAMP, Blueprint, is_threshold, may_have_a_pole
from mfg2gen.records.source import MARK

_ARGUMENTS = "const Frame* frame, Index count, const Index* table, const double* constants"
_READS = (Read.SHARE, Read.SUM, Read.SCHEDULE, Read.OTHER)
_CALLS = {"abs": "fabs", "log": "ln", "gamma": "tgamma", "not": "negated", "and": "smaller", "or": "larger"}
_TINY = number(2.3e-308)
_LONGEST_CHAIN = 16  # Operands in one statement, since Cython recurses once for each.


def emit_loops(blueprint: Blueprint) -> str:
    """It does not depend on the tables, so models that differ only in those share an extension."""
    functions, cases = [], []
    for k, loop in enumerate(blueprint.distinct_loops()):
        outputs = _as_computed(loop)
        functions.append(_function(f"{loop.purpose}_{k}", loop, outputs, "slots"))
        cases.append(f"{'elif' if k else 'if'} formulas == {k} and not is_tangent:")
        cases.append(f"    {loop.purpose}_{k}(frame, count, table, constants)")
        tangents = [_tangent(output) for output in outputs[: loop.carried]]
        if any(tangent is not ZERO or not loop.adds for tangent in tangents):
            functions.append(_function(f"{loop.purpose}_{k}_tangent", loop, tangents, "tangents"))
            cases += [f"elif formulas == {k}:", f"    {loop.purpose}_{k}_tangent(frame, count, table, constants)"]
    switch = [f"cdef void run_loop(Index formulas, Index is_tangent, {_ARGUMENTS}) noexcept nogil:", *cases]
    return "\n\n\n".join([f"# {MARK} Edit the model, not this file.", *functions, "\n    ".join(switch)]) + "\n"


def _as_computed(loop: Loop) -> list[Formula]:
    """With ramps for its thresholds, shares held off their poles, and μ log μ at its limit where μ = 0."""
    outputs = list(loop.outputs)
    if loop.purpose != "level":
        outputs = ramped(outputs, number(RAMP) * variable(SMOOTHING), is_threshold).formulas
    at_risk = graph.inputs_of(part for part in nodes(*loop.outputs) if may_have_a_pole(part))
    new: dict[Formula, Formula] = {}
    for node in nodes(*outputs):
        parts = [new[part] for part in node.arguments]
        if node.operation == "input" and node.value in at_risk and node.value[0] == Read.SHARE:
            new[node] = Formula("min", number(math.nextafter(1, 0)), Formula("max", number(POLE_INSET), node))
        elif node.operation == "log" and loop.purpose == "effort" and holds(node, Read.OTHER):
            new[node] = Formula("log", Formula("max", _TINY, *parts))
        else:
            new[node] = Formula(node.operation, *parts, value=node.value)
    return [new[output] for output in outputs]


def _tangent(output: Formula) -> Formula:
    varying = sorted(name for name in output.inputs if name[0] in (Read.SHARE, Read.SUM, Read.OTHER))
    slopes = {name: slope(output, name) for name in varying}
    guarded = {name: Formula("usable", x) if x.inputs else x for name, x in slopes.items()}
    return total(*(product(x, variable(f"d{name}")) for name, x in guarded.items()))


def _function(name: str, loop: Loop, outputs: Sequence[Formula], destination: str) -> str:
    """What is the same for all members, or for all lanes of a member, is computed outside their loop."""
    names: dict[Formula, str] = {}
    once, each_member, each_lane = list[str](), list[str](), list[str]()
    pointers = []
    for node in nodes(*outputs):
        if node.operation == "number":
            names[node] = _literal(node.value)
            continue
        names[node] = node.value or f"v{len(names)}"
        place = each_lane if holds(node, "t", "d", *_READS) else each_member if holds(node, "c") else once
        if node.operation != "input":
            place += (f"{names[node]} = {text}" for text in _expressions(node, names))
        elif place is not each_lane or node.value == "t":
            place.append(f"{node.value} = {_fetch(node.value)}")
        else:
            source, column = ("tangents", node.value[2:]) if node.value[0] == "d" else ("slots", node.value[1:])
            pointers.append(f"at_{node.value}")
            each_member.append(f"at_{node.value} = {source} + table[{column}]")
            each_lane.append(f"{node.value} = at_{node.value}[lane]")
    results, reads = [f"out{k}" for k in range(len(outputs))], loop.reads.shape[1]
    each_lane += (f"{result}[lane] = {names[output]}" for result, output in zip(results, outputs, strict=True))
    stores = [
        f"{'add' if loop.adds else 'put'}({destination} + table[{reads + k}], {x})" for k, x in enumerate(results)
    ]
    doubles = [text for node, text in names.items() if node.operation != "number"]
    lines = [
        "cdef double* slots = frame.slots",
        "cdef double* tangents = frame.tangents",
        *(f"cdef const double* {pointer}" for pointer in pointers),
        f"cdef double[LANES] t_at, {', '.join(results)}",
        *(f"cdef double {', '.join(doubles[k : k + _LONGEST_CHAIN])}" for k in range(0, len(doubles), _LONGEST_CHAIN)),
        "cdef Index _member, lane",
        *["put(t_at, frame.t)"] * ("t" in graph.inputs_of(outputs)),
        *once,
        "for _member in range(count):",
        *(f"    {line}" for line in [*each_member, "for lane in range(LANES):"]),
        *(f"        {line}" for line in each_lane),
        *(f"    {line}" for line in stores),
        f"    table += {reads + loop.writes.shape[1]}",
        f"    constants += {loop.constants.shape[1]}",
    ]
    return "\n    ".join([f"cdef void {name}({_ARGUMENTS}) noexcept nogil:", *lines])


def _fetch(name: str) -> str:
    if name in ("t", SMOOTHING):
        return "t_at[lane]" if name == "t" else "frame.p[0]"
    return f"constants[{name[1:]}]" if name[0] == "c" else f"frame.p[{int(name[1:]) + 1}]"


def _literal(value: float) -> str:
    text = {"inf": "INFINITY", "-inf": "-INFINITY", "nan": "NAN"}.get(repr(value), repr(value))
    return f"({text})" if text.startswith("-") else text


def _expressions(node: Formula, names: dict[Formula, str]) -> Iterator[str]:
    """What is assigned to the node's variable, in turn."""
    operation, own, parts = node.operation, names[node], [names[part] for part in node.arguments]
    if operation in ("+", "*"):
        for start in range(0, len(parts), _LONGEST_CHAIN):
            yield f" {operation} ".join([own] * bool(start) + parts[start : start + _LONGEST_CHAIN])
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
        call = careful if holds_shares(node.arguments[0]) or holds(node.arguments[0], "t", Read.OTHER) else quick
        yield f"{call}({', '.join(parts)})"
    elif operation == "**":
        yield _power(parts[0], node.arguments[1], parts[1])
    else:
        yield f"{_CALLS.get(operation, operation)}({', '.join(parts)})"


def _power(base: str, exponent: Formula, text: str) -> str:
    if exponent.operation != "number" or not (2 * exponent.value).is_integer() or abs(exponent.value) >= 32:
        return f"raised({base}, {text})"
    whole, is_root = divmod(round(2 * abs(exponent.value)), 2)
    size = " * ".join([f"power({base}, {whole})"] * bool(whole) + [f"sqrt({base})"] * is_root) or "1"
    return size if exponent.value >= 0 else f"1 / ({size} + 0.0)"  # Adding zero turns −0 into 0.
