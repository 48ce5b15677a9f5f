"""A program at given parameters and horizon, and what is read off its formulas."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from mfg2gen.base.arrays import Array, Indices, Mask
from mfg2gen.base.lazy import cached_property
from mfg2gen.formulas import features
from mfg2gen.formulas.features import Features
from mfg2gen.formulas.graph import Formula, degrees, inputs_of, nodes
from mfg2gen.formulas.intervals import Interval, enclose
from mfg2gen.formulas.values import bind
from mfg2gen.programs import steps
from mfg2gen.programs.program import Program, is_threshold, may_have_a_pole
from mfg2gen.programs.steps import SMOOTHING, Loop, Read, holds, holds_shares

RUNNING = ("sums", "couplings", "choice", "rates", "efforts")

_FEATURED = 32  # Members of a loop, whose features in a share are sought.
_VARYING = (Read.SHARE, Read.SUM, Read.SCHEDULE, Read.OTHER, SMOOTHING)


class Analysis:
    def __init__(self, program: Program, parameters: Iterable[float], horizon: float) -> None:
        self.program, self.horizon, self.network = program, horizon, program.network
        self.known: dict[str, Any] = {SMOOTHING: 0.0} | {f"p{k}": value for k, value in enumerate(parameters)}

    def slots_at(self, shares: Array, times: Any, *sections: str) -> Array:
        """Shape (slots, points), from shares of shape (points, d)."""
        slots = np.zeros((self.program.size, len(shares)))
        slots[self.program.slots["shares"]] = shares.T
        for name in sections:
            steps.run(self.program.sections[name], slots, self.known | {"t": times})
        return slots

    @cached_property
    def discount(self) -> float:
        anywhere = np.ones((1, len(self.network.states)))
        return float(self.slots_at(anywhere, 0.0, "discount")[self.program.slots["discount"][0], 0])

    @cached_property
    def has_poles(self) -> bool:
        return any(map(may_have_a_pole, self.program.parts(*RUNNING, "terminal")))

    @cached_property
    def has_thresholds(self) -> bool:
        """Whether the shares can cross one."""
        for loop in self.program.loops(*RUNNING, "terminal"):
            for part in filter(is_threshold, nodes(*loop.outputs)):
                level = part.arguments[0] - part.arguments[1] if part.operation in ("<", "<=") else part.arguments[0]
                low, high = enclose(level, {name: self._range(loop, name) for name in level.inputs})
                if part.operation in ("floor", "ceil") or not (low >= 0 or high <= 0):
                    return True
        return False

    def _range(self, loop: Loop, name: str) -> Interval:
        if name in self.known or name[0] == "c":
            values = self.known[name] if name in self.known else loop.constants[:, int(name[1:])]
            return Interval(np.min(values), np.max(values))
        return Interval(*{"t": (0.0, self.horizon), Read.SHARE: (0.0, 1.0)}.get(name[0], (-np.inf, np.inf)))

    @cached_property
    def rates_follow_shares(self) -> bool:
        """Whether the optimal rates depend on θ, for given values. If not, the game is separable."""
        return any(map(holds_shares, self.program.parts("choice", "rates", "efforts")))

    @cached_property
    def groups(self) -> Indices:
        """For each state, the number of its group. No move leads from one group to another, at any rate above 0."""
        from scipy.sparse import coo_matrix, csgraph

        program, d = self.program, len(self.network.states)
        reach = np.full(program.size, np.inf)  # The largest size of each slot.
        for loop in program.choices:
            sizes = [self._largest(loop, bound, reach) for bound in loop.outputs[3:]]
            reach[loop.writes[:, 0]] = np.maximum(*sizes)
        reach[np.setdiff1d(program.slots["rates"], program.slots["controls"])] = 0
        for loop in program.loops("rates"):
            np.add.at(reach, loop.writes[:, 0], self._largest(loop, loop.outputs[0], reach))
        links = self.network.links[reach[program.slots["rates"]] != 0]
        graph = coo_matrix((np.ones(len(links)), tuple(links.T)), (d, d))
        return np.asarray(csgraph.connected_components(graph, directed=False)[1], np.intp)

    def _largest(self, loop: Loop, formula: Formula, reach: Array) -> Array:
        """Bound the size of a formula for each member of the loop, from those of the slots."""
        inputs = loop.point(reach, self.known | {"t": np.inf})
        box = {name: Interval(x if name[0] in "cp" else -x, x) for name, x in inputs.items()}
        return np.asarray(np.abs(np.broadcast_arrays(*enclose(formula, box), loop.writes[:, 0])[:2]).max(axis=0))

    @cached_property
    def is_timed(self) -> bool:
        return "t" in inputs_of(self.program.parts(*RUNNING))

    @cached_property
    def constraining(self) -> frozenset[str]:
        """The inputs on which the assumptions depend. It has Read.SHARE if they depend on θ."""
        loops = [*self.program.choices, *self.program.loops("choice", "rates", "discount")]
        loops += self.program.loops("potential", "couplings") if len(self.program.slots["gradient"]) else []
        names = inputs_of(x for loop in loops for x in loop.outputs)
        if any(name[0] in (Read.SUM, Read.SCHEDULE) for name in names):
            names |= inputs_of(self.program.parts("sums"))
        return frozenset(Read.SHARE if name[0] == Read.SHARE else name for name in names)

    @cached_property
    def delicate(self) -> Mask:
        """The shares that matter however small they are: they drive a rate, and so may grow, or they have a pole."""
        program = self.program
        marked, driving = np.zeros(program.size, bool), program.loops("choice", "rates")
        for loop in [*driving, *program.loops("couplings", "terminal", "sums")[::-1]]:
            parts = loop.outputs if any(loop is x for x in driving) else filter(may_have_a_pole, nodes(*loop.outputs))
            marked[_columns(loop, parts)] = True
        for loop in program.loops("sums", "terminal")[::-1]:
            marked[_columns(loop, loop.outputs)[marked[loop.writes[:, 0]]]] = True
        return marked[program.slots["shares"]]

    @cached_property
    def in_time(self) -> Features:
        loops = self.program.loops(*RUNNING)
        parts = [x for loop in loops for part in _of_time_alone(loop.outputs) for x in self.instances(loop, part)]
        return features.features(parts, "t", {"t": Interval(0.0, self.horizon)})

    @cached_property
    def in_the_shares(self) -> list[Features]:
        """Those of the parts that hold one share, and nothing else that varies."""
        found = []
        for loop in self.program.loops(*RUNNING, "terminal"):
            for name in sorted(x for x in inputs_of(loop.outputs) if x[0] == Read.SHARE):
                degree = degrees(loop.outputs, name)
                own = [
                    x
                    for x in degree
                    if degree[x] > features.PLAIN_DEGREE and all(y == name or y[0] in "cp" for y in x.inputs)
                ]
                parts = [x for part in own for x in self.instances(loop, part, _FEATURED)]
                found += [features.features(parts, name, {name: Interval(0.0, 1.0)})] if parts else []
        return found

    def narrow_feature(self, cell: float) -> float | None:
        places = (found.narrow_place(cell) for found in self.in_the_shares)
        return next((place for place in places if place is not None), None)

    def instances(self, loop: Loop, formula: Formula, most: int | None = None) -> Iterator[Formula]:
        """With the parameters put in, and each distinct row of its constants; or `most` of those, evenly chosen."""
        names = sorted(name for name in formula.inputs if name[0] == "c")
        rows = np.unique(loop.constants[:, [int(name[1:]) for name in names]], axis=0) if names else np.zeros((1, 0))
        for row in rows if most is None else rows[np.unique(np.linspace(0, len(rows) - 1, most).astype(int))]:
            yield bind(formula, self.known | dict(zip(names, row.tolist(), strict=True)))


def _columns(loop: Loop, formulas: Iterable[Formula]) -> np.ndarray:
    """The slots of the shares and the sums that these hold."""
    return loop.reads[:, [int(name[1:]) for name in inputs_of(formulas) if name[0] in (Read.SHARE, Read.SUM)]]


def _of_time_alone(formulas: Sequence[Formula]) -> list[Formula]:
    """The largest parts that vary in time alone, but for t itself."""
    mixed = [node for node in nodes(*formulas) if holds(node, *_VARYING)]
    parts = [*formulas, *(part for node in mixed for part in node.arguments)]
    for node in (node for node in mixed if node.operation == "*"):  # Factors of time may make a pulse together.
        if len(timed := [x for x in node.arguments if "t" in x.inputs and not holds(x, *_VARYING)]) > 1:
            parts.append(Formula("*", *timed))
    own = [part for part in dict.fromkeys(parts) if "t" in part.inputs and not holds(part, *_VARYING)]
    degree = degrees(own, "t")
    return [part for part in own if degree[part] > 1]
