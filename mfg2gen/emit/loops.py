"""Blueprint → the text of loops.pxi: a function for each distinct loop, and one for its tangent."""

from collections.abc import Sequence

from mfg2gen.emit.statements import block, declared, expressions, literal
from mfg2gen.formulas import graph
from mfg2gen.formulas.graph import Formula, nodes, variable
from mfg2gen.formulas.program import SMOOTHING, Loop, Read, holds
from mfg2gen.formulas.slopes import ZERO, product, slope, total
from mfg2gen.reading.network.blueprint import Blueprint, may_have_a_pole, with_limits, with_ramps
from mfg2gen.records.source import MARK

_ARGUMENTS = "const Frame* frame, Index count, const Index* table, const double* constants"
_READS = (Read.SHARE, Read.SUM, Read.SCHEDULE, Read.OTHER)
_LIMITS = {"e_least": "frame.least", "e_most": "frame.most"}
_LANES = "for lane in range(LANES):"


def emit_loops(blueprint: Blueprint) -> str:
    """It holds none of the tables, so models that differ only in those share an extension."""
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
    outputs = with_limits(loop) if loop.purpose == "level" else with_ramps(with_limits(loop)).formulas
    at_risk = graph.inputs_of(part for part in nodes(*loop.outputs) if may_have_a_pole(part))
    least, most = map(variable, _LIMITS)
    held = {x: Formula("min", most, Formula("max", least, variable(x))) for x in at_risk if x[0] == Read.SHARE}
    return [graph.renamed(output, held) for output in outputs]


def _tangent(output: Formula) -> Formula:
    varying = sorted(name for name in output.inputs if name[0] in (Read.SHARE, Read.SUM, Read.OTHER))
    slopes = {name: slope(output, name) for name in varying}
    guarded = {name: Formula("usable", x) if x.inputs else x for name, x in slopes.items()}
    return total(*(product(x, variable(f"d{name}")) for name, x in guarded.items()))


def _function(name: str, loop: Loop, outputs: Sequence[Formula], destination: str) -> str:
    """Whatever is the same for all members, or for all lanes, is computed outside the loop over them."""
    names: dict[Formula, str] = {}
    lines: dict[tuple[bool, bool], list[str]] = {
        (by_member, by_lane): [] for by_member in (False, True) for by_lane in (False, True)
    }
    doubles, arrays, pointers, common = list[str](), list[str](), list[str](), loop.common
    for node in nodes(*outputs):
        if node.operation == "number":
            names[node] = literal(node.value)
            continue
        by_lane = holds(node, "t", "d", *_READS)
        by_member = holds(node, "c") or any(_column(x) not in common for x in node.inputs if x[0] in ("d", *_READS))
        own = node.value or f"v{len(names)}"
        (arrays if by_lane and not by_member else doubles).append(own)
        names[node] = f"{own}[lane]" if by_lane and not by_member else own
        texts = [_fetch(own)] if node.operation == "input" else expressions(node, names)
        if node.operation == "input" and by_lane and own != "t":
            pointers.append(f"at_{own}")
            lines[by_member, False].append(
                f"at_{own} = {'tangents' if own[0] == 'd' else 'slots'} + table[{_column(own)}]"
            )
        lines[by_member, by_lane] += (f"{names[node]} = {text}" for text in texts)
    results, reads = [f"out{k}" for k in range(len(outputs))], loop.reads.shape[1]
    lines[True, True] += (f"{result}[lane] = {names[output]}" for result, output in zip(results, outputs, strict=True))
    stores = [
        f"{'add' if loop.adds else 'put'}({destination} + table[{reads + k}], {x})" for k, x in enumerate(results)
    ]

    advance = [f"table += {reads + loop.writes.shape[1]}", f"constants += {loop.constants.shape[1]}", "member += 1"]
    each_member = [*lines[True, False], *block(_LANES, lines[True, True])]
    if loop.adds and len(results) == 1:  # A run of members with one destination adds up in registers.
        arrays.append("total")
        run = block(f"while member < count and table[{reads}] == held:", [*each_member, "add(total, out0)", *advance])
        each_member = [f"held = table[{reads}]", "fill(total, 0)", *run, f"add({destination} + held, total)"]
    else:
        each_member += *stores, *advance
    body = [
        "cdef double* slots = frame.slots",
        "cdef double* tangents = frame.tangents",
        *(f"cdef const double* {pointer}" for pointer in pointers),
        *declared("double[LANES]", [*results, *arrays]),
        *declared("double", doubles),
        "cdef Index member = 0, held, lane",
        *lines[False, False],
        *block(_LANES, lines[False, True]),
        *block("while member < count:", each_member),
    ]
    return "\n    ".join([f"cdef void {name}({_ARGUMENTS}) noexcept nogil:", *body])


def _column(name: str) -> int:
    """Of a slot that is read, or of its tangent, whose name has a d in front."""
    return int(name.removeprefix("d")[1:])


def _fetch(name: str) -> str:
    if name in _LIMITS:
        return _LIMITS[name]
    if name in ("t", SMOOTHING):
        return "frame.t[lane]" if name == "t" else "frame.p[0]"
    if name[0] not in "cp":
        return f"at_{name}[lane]"
    return f"constants[{name[1:]}]" if name[0] == "c" else f"frame.p[{int(name[1:]) + 1}]"
