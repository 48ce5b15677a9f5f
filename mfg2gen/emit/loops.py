"""Program → the text of loops.pxi: a function for each distinct loop, and one for its tangent."""

from collections.abc import Sequence

from mfg2gen.emit.statements import GUARD, block, declared, expressions, literal
from mfg2gen.formulas.derivatives import differentiate
from mfg2gen.formulas.graph import ZERO, Formula, nodes, total, variable
from mfg2gen.formulas.inputs import DIFFERENTIATED, IN_SLOTS, LEAST_SHARE, Input, Role
from mfg2gen.programs.functions import Function, ProgramFunctions
from mfg2gen.programs.program import Program
from mfg2gen.programs.steps import Purpose
from mfg2gen.records.source import MARK

_ARGUMENTS = "const Frame* frame, Index count, const int* table, const double* constants"
_LANES = "for lane in range(LANES):"
_ONCE, _BY_RUN, _BY_MEMBER = range(3)
_BY_POINTER = IN_SLOTS | {Role.TANGENT}


def emit_loops(program: Program) -> str:
    """Write the code of a program. It holds no tables, so models that differ only in those share an extension."""
    texts, cases = [], []
    for function, k in ProgramFunctions(program).numbered.items():
        name = f"{function.purpose}_{k}"
        texts.append(_text(name, function, function.outputs, "slots"))
        cases.append(f"{'elif' if k else 'if'} formulas == {k} and not is_tangent:")
        cases.append(f"    {name}(frame, count, table, constants)")
        tangents = [_tangent(output) for output in function.outputs[: function.carried]]
        if any(tangent is not ZERO or not function.adds for tangent in tangents):
            texts.append(_text(f"{name}_tangent", function, tangents, "tangents"))
            cases += [f"elif formulas == {k}:", f"    {name}_tangent(frame, count, table, constants)"]
    switch = [f"cdef void run_loop(Index formulas, Index is_tangent, {_ARGUMENTS}) noexcept nogil:", *cases]
    return "\n\n\n".join([f"# {MARK} Edit the model, not this file.", *texts, "\n    ".join(switch)]) + "\n"


def _tangent(output: Formula) -> Formula:
    partials = {x: differentiate(output, x) for x in sorted(output.inputs) if x.role in DIFFERENTIATED}
    guarded = {x: y if y.roles <= {Role.NUMBER} else Formula(GUARD, y) for x, y in partials.items()}
    return total(*(y * variable(Input(Role.TANGENT, x.place)) for x, y in guarded.items()))


def _text(name: str, function: Function, outputs: Sequence[Formula], destination: str) -> str:
    """Write one function. What is the same for all members, for a run or for all lanes stays outside that loop."""
    names: dict[Formula, str] = {}
    is_scalar = function.purpose is Purpose.LINK_POINT
    lines: dict[tuple[int, bool], list[str]] = {(depth, by_lane): [] for depth in range(3) for by_lane in (False, True)}
    doubles, arrays, pointers = list[str](), list[str](), list[str]()

    def depth_of(x: Input) -> int:
        if x.role not in _BY_POINTER:
            return _BY_MEMBER if x.role is Role.CONSTANT else _ONCE
        return _ONCE if x.place in function.common else _BY_RUN if x.place < function.run_reads else _BY_MEMBER

    # Against a number that it knows, GCC compares and masks, where one instruction would do.
    limits = {node.arguments[0] for node in nodes(*outputs) if node.operation in ("max", "min")}
    for node in nodes(*outputs):
        if node.operation == "number":
            names[node] = "zero" if node is ZERO and node in limits else literal(node.value)
            continue
        depth = max(map(depth_of, node.inputs), default=_ONCE)
        by_lane = not is_scalar and (Role.TIME in node.roles or not _BY_POINTER.isdisjoint(node.roles))
        own, is_array = f"v{len(names)}" if node.arguments else node.value.name, by_lane and depth != _BY_MEMBER
        (arrays if is_array else doubles).append(own)
        names[node] = f"{own}[lane]" if is_array else own
        if not node.arguments and node.value.role in _BY_POINTER:
            pointers.append(f"at_{own}")
            memory = "tangents" if node.value.role is Role.TANGENT else "slots"
            lines[depth, False].append(f"at_{own} = {memory} + table[{node.value.place}]")
        texts = expressions(node, names) if node.arguments else [_fetch(node.value)]
        lines[depth, by_lane] += (f"{names[node]} = {text}" for text in texts)
    results, reads = [f"out{k}" for k in range(len(outputs))], function.reads
    if not is_scalar:
        lines[_BY_MEMBER, True] += (f"{x}[lane] = {names[output]}" for x, output in zip(results, outputs, strict=True))

    def at(depth: int) -> list[str]:
        return [*lines[depth, False], *block(_LANES, lines[depth, True])]

    store = "add" if function.adds else "put"
    stores = [
        f"add(total, {x})" if function.adds and not k else f"{store}({destination} + table[{reads + k}], {x})"
        for k, x in enumerate(results)
    ]
    if is_scalar:
        stores = [f"slots[table[{reads}]] += {names[outputs[0]]}", f"slots[table[{reads + 1}]] = {names[outputs[1]]}"]
    advance = [f"table += {reads + len(function.outputs)}", f"constants += {function.constants}", "member += 1"]
    each = [*at(_BY_MEMBER), *stores, *advance]
    if is_scalar:
        each = [*at(_BY_RUN), *each]
    elif function.adds:  # A run adds up in registers.
        ends = "member == count", f"table[{reads}] != first[{reads}]"
        each = [
            "first = table",
            "fill(total, 0)",
            *at(_BY_RUN),
            *block("while True:", [*each, *(line for end in ends for line in block(f"if {end}:", ["break"]))]),
            f"add({destination} + first[{reads}], total)",
        ]
    body = [
        "cdef double* slots = frame.slots",
        "cdef double* tangents = frame.tangents",
        "cdef const int* first",
        "cdef double zero = frame.zero",
        *(f"cdef const double* {pointer}" for pointer in pointers),
        *declared("double[LANES]", [*results, *arrays, "total"]),
        *declared("double", doubles),
        "cdef Index member = 0, lane = 0",
        *at(_ONCE),
        f"constants += {function.numbers}",
        *block("while member < count:", each),
    ]
    return "\n    ".join([f"cdef void {name}({_ARGUMENTS}) noexcept nogil:", *body])


def _fetch(x: Input) -> str:
    match x.role:
        case Role.TIME:
            return "frame.t[lane]"
        case Role.SMOOTHING:
            return "frame.smoothing"
        case Role.LIMIT:
            return "frame.least" if x == LEAST_SHARE else "frame.most"
        case Role.PARAMETER:
            return f"frame.p[{x.place}]"
        case Role.CONSTANT | Role.NUMBER:
            return f"constants[{x.place}]"
    return f"at_{x.name}[lane]"
