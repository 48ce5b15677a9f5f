"""Program → the text of loops.pxi: a function for each distinct loop, and one for its tangent."""

from collections.abc import Sequence
from itertools import chain

from mfg2gen.emit.statements import GUARD, block, declared, expressions, literal
from mfg2gen.formulas.derivatives import differentiate
from mfg2gen.formulas.graph import ZERO, Formula, nodes, product, total, variable
from mfg2gen.programs.fusion import PURPOSES, fused
from mfg2gen.programs.program import SHARE_LIMITS, Program, as_computed, distinct
from mfg2gen.programs.steps import READS, SMOOTHING, Loop, Read, holds
from mfg2gen.records.source import MARK

_ARGUMENTS = "const Frame* frame, Index count, const int* table, const double* constants"
_LIMITS = dict(zip(SHARE_LIMITS, ("frame.least", "frame.most"), strict=True))
_LANES = "for lane in range(LANES):"
_ONCE, _BY_RUN, _BY_MEMBER = range(3)


def emit_loops(program: Program) -> str:
    """It holds none of the tables, so models that differ only in those share an extension."""
    functions, cases = [], []
    for k, loop in enumerate(distinct(chain(program.loops(*program.sections), *fused(program).values()))):
        outputs = loop.outputs if loop.purpose in PURPOSES else as_computed(loop)
        functions.append(_function(f"{loop.purpose}_{k}", loop, outputs, "slots"))
        cases.append(f"{'elif' if k else 'if'} formulas == {k} and not is_tangent:")
        cases.append(f"    {loop.purpose}_{k}(frame, count, table, constants)")
        tangents = [_tangent(output) for output in outputs[: loop.carried]]
        if any(tangent is not ZERO or not loop.adds for tangent in tangents):
            functions.append(_function(f"{loop.purpose}_{k}_tangent", loop, tangents, "tangents"))
            cases += [f"elif formulas == {k}:", f"    {loop.purpose}_{k}_tangent(frame, count, table, constants)"]
    switch = [f"cdef void run_loop(Index formulas, Index is_tangent, {_ARGUMENTS}) noexcept nogil:", *cases]
    return "\n\n\n".join([f"# {MARK} Edit the model, not this file.", *functions, "\n    ".join(switch)]) + "\n"


def _tangent(output: Formula) -> Formula:
    varying = sorted(name for name in output.inputs if name[0] in (Read.SHARE, Read.SUM, Read.OTHER))
    slopes = {name: differentiate(output, name) for name in varying}
    guarded = {name: Formula(GUARD, x) if x.inputs else x for name, x in slopes.items()}
    return total(*(product(x, variable(f"d{name}")) for name, x in guarded.items()))


def _function(name: str, loop: Loop, outputs: Sequence[Formula], destination: str) -> str:
    """Whatever is the same for all members, for a run of them, or for all lanes, is computed outside that loop."""
    names: dict[Formula, str] = {}
    lines: dict[tuple[int, bool], list[str]] = {(depth, by_lane): [] for depth in range(3) for by_lane in (False, True)}
    doubles, arrays, pointers, common = list[str](), list[str](), list[str](), loop.common

    def depth_of(name: str) -> int:
        if name[0] not in ("d", *READS):
            return _BY_MEMBER if name[0] == "c" else _ONCE
        return _ONCE if _column(name) in common else _BY_RUN if _column(name) < loop.run_reads else _BY_MEMBER

    # Beside a number that it knows, GCC compares and masks, where one instruction would do.
    limits = {node.arguments[0] for node in nodes(*outputs) if node.operation in ("max", "min")}
    for node in nodes(*outputs):
        if node is ZERO and node in limits:
            names[node] = "zero"
            continue
        if node.operation == "number":
            names[node] = literal(node.value)
            continue
        depth, by_lane = max(map(depth_of, node.inputs), default=_ONCE), holds(node, "t", "d", *READS)
        own, is_array = node.value or f"v{len(names)}", by_lane and depth != _BY_MEMBER
        (arrays if is_array else doubles).append(own)
        names[node] = f"{own}[lane]" if is_array else own
        texts = [_fetch(own)] if node.operation == "input" else expressions(node, names)
        if node.operation == "input" and by_lane and own != "t":
            pointers.append(f"at_{own}")
            lines[depth, False].append(f"at_{own} = {'tangents' if own[0] == 'd' else 'slots'} + table[{_column(own)}]")
        lines[depth, by_lane] += (f"{names[node]} = {text}" for text in texts)
    results, reads = [f"out{k}" for k in range(len(outputs))], loop.reads.shape[1]
    lines[_BY_MEMBER, True] += (f"{x}[lane] = {names[output]}" for x, output in zip(results, outputs, strict=True))

    def at(depth: int) -> list[str]:
        return [*lines[depth, False], *block(_LANES, lines[depth, True])]

    summed = range(loop.run_outputs if loop.adds and (len(results) == 1 or loop.run_outputs > 1) else 0)
    stores = [
        f"add(total{k}, {x})"
        if k in summed
        else f"{'add' if loop.adds else 'put'}({destination} + table[{reads + k}], {x})"
        for k, x in enumerate(results)
    ]
    advance = [f"table += {reads + loop.writes.shape[1]}", f"constants += {loop.constants.shape[1]}", "member += 1"]
    each = [*at(_BY_MEMBER), *stores, *advance]
    if summed:  # A run adds up in registers.
        ends = "member == count", f"table[{reads}] != first[{reads}]"
        each = [
            "first = table",
            *(f"fill(total{k}, 0)" for k in summed),
            *at(_BY_RUN),
            *block("while True:", [*each, *(line for end in ends for line in block(f"if {end}:", ["break"]))]),
            *(f"add({destination} + first[{reads + k}], total{k})" for k in summed),
        ]
    body = [
        "cdef double* slots = frame.slots",
        "cdef double* tangents = frame.tangents",
        "cdef const int* first",
        "cdef double zero = frame.zero",
        *(f"cdef const double* {pointer}" for pointer in pointers),
        *declared("double[LANES]", [*results, *arrays, *(f"total{k}" for k in summed)]),
        *declared("double", doubles),
        "cdef Index member = 0, lane",
        *at(_ONCE),
        *block("while member < count:", each),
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
