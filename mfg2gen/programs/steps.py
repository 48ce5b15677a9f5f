"""Many formulas of a few shapes, as loops over tables.

All quantities live in numbered slots. A loop has one set of formulas, and a row in its tables for each member: the
slots that it reads, its constants, and the slots that it writes. So a program's code does not grow with its size.

In a loop's formulas, "c0", "c1", ... are the constants, "p0", "p1", ... the parameters, "t" the time, and SMOOTHING how
far the game is smoothed. Any other input is a letter from `Read` and a column of the slots that are read.
"""

import base64
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array, Indices
from mfg2gen.formulas import graph, values
from mfg2gen.formulas.graph import Formula

SMOOTHING = "e"


class Read:
    SHARE = "s"
    SUM = "k"
    """Of terms that hold shares."""
    SCHEDULE = "q"
    """A large formula of time alone."""
    OTHER = "x"
    """A value, a control, or what leads from one to the other."""


READS = (Read.SHARE, Read.SUM, Read.SCHEDULE, Read.OTHER)


def holds(formula: Formula, *letters: str) -> bool:
    return any(name[0] in letters for name in formula.inputs)


def holds_shares(formula: Formula) -> bool:
    return holds(formula, Read.SHARE, Read.SUM)


class Loop(NamedTuple):
    purpose: str
    outputs: tuple[Formula, ...]
    reads: Indices
    """Shape (members, columns), as are the next two."""
    constants: Array
    writes: Indices
    adds: bool = True
    """Whether it adds to the slots that it writes."""
    carried: int = 1
    """So many of the first outputs are differentiated."""
    run_reads: int = 0
    run_outputs: int = 1
    """Members that add their first output to one slot, one after the other, are a run. Within a run, so many of the
    first columns read the same slots, and so many of the first outputs go to the same."""

    @property
    def common(self) -> frozenset[int]:
        """The columns in which all members read the same slot, as they do a mean."""
        return frozenset(np.flatnonzero((self.reads == self.reads[:1]).all(axis=0)).tolist())

    def point(self, slots: Any, known: Mapping[str, Any], members: Any = slice(None)) -> dict[str, Any]:
        """The inputs, of shape (members, ...), from slots of shape (slots, ...)."""
        point, trailing = dict(known), (None,) * (np.ndim(slots) - 1)
        for name in graph.inputs_of(self.outputs) - set(known):
            if name[0] == "c":
                point[name] = self.constants[(members, int(name[1:]), *trailing)]
            elif name[1:]:
                point[name] = slots[self.reads[members, int(name[1:])]]
        return point


class Clear(NamedTuple):
    slots: Indices


class Root(NamedTuple):
    """Many equations, each in one unknown between its bounds. The body finds each residual, which increases."""

    unknown: Indices
    residual: Indices
    slope: Indices
    low: Indices
    high: Indices
    response: Indices
    """Written at the end: 1 / slope, or 0 at a bound or a kink."""
    body: list["Step"]


class Descent(NamedTuple):
    """Many convex problems, each in a few unknowns within bounds. The body finds the objective and its slopes."""

    size: Indices
    objective: Indices
    hessian: Indices
    """These three have an entry for each problem, and the last is the first of size² slots."""
    unknown: Indices
    gradient: Indices
    low: Indices
    high: Indices
    body: list["Step"]


Step = Loop | Clear | Root | Descent
_KINDS = {kind.__name__: kind for kind in (Loop, Clear, Root, Descent)}


def every_step(steps: Sequence[Step]) -> Iterator[Step]:
    """Each before those in its body."""
    for step in steps:
        yield step
        if isinstance(step, Root | Descent):
            yield from every_step(step.body)


def loops_in(steps: Sequence[Step]) -> list[Loop]:
    return [step for step in every_step(steps) if isinstance(step, Loop)]


def run(steps: Sequence[Step], slots: Array, known: Mapping[str, Any]) -> None:
    """In NumPy, on slots of shape (slots, points). It serves steps that solve nothing."""
    for step in steps:
        if isinstance(step, Clear):
            slots[step.slots] = 0
            continue
        assert isinstance(step, Loop)
        found = values.of_every_part(step.outputs, step.point(slots, known))
        for output, targets in zip(step.outputs, step.writes.T, strict=True):
            if not step.adds:
                slots[targets] = 0
            with np.errstate(all="ignore"):
                np.add.at(slots, targets, np.broadcast_to(found[output], (len(targets), slots.shape[1])))


def dump(part: Any) -> Any:
    """Steps, and lists and dictionaries of them, as JSON data."""
    if isinstance(part, np.ndarray):
        kind = "<f8" if part.dtype.kind == "f" else "<i4"
        packed = base64.b64encode(zlib.compress(part.astype(kind).tobytes(), 1)).decode()
        return {"": "array", "kind": kind, "shape": part.shape, "bytes": packed}
    if isinstance(part, Loop | Clear | Root | Descent):
        return {"": type(part).__name__, **dump(part._asdict())}
    if isinstance(part, tuple):
        return {"": "formulas", **graph.dump({str(k): formula for k, formula in enumerate(part)})}
    if isinstance(part, dict):
        return {name: dump(value) for name, value in part.items()}
    return list(map(dump, part)) if isinstance(part, list) else part


def restore(data: Any) -> Any:
    if not isinstance(data, dict):
        return list(map(restore, data)) if isinstance(data, list) else data
    if (kind := data.get("")) == "array":
        flat = np.frombuffer(zlib.decompress(base64.b64decode(data["bytes"])), data["kind"])
        return flat.astype(float if flat.dtype.kind == "f" else np.intp).reshape(data["shape"])
    if kind == "formulas":
        return tuple(graph.restore(data).values())
    fields = {name: restore(value) for name, value in data.items() if name}
    return fields if kind is None else _KINDS[kind](**fields)
