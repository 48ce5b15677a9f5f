"""A compiled model: what all of its games share. Each part is restored or compiled when it is first needed."""

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

from mfg2gen.analysis.findings import Findings
from mfg2gen.base.lazy import cached_property
from mfg2gen.errors import NeedsTwoStates
from mfg2gen.formulas import graph
from mfg2gen.programs.program import Program
from mfg2gen.records.network import Network
from mfg2gen.records.source import SIMPLEX, Source, Unit

if TYPE_CHECKING:
    from mfg2gen.solving.games.code import Code


class Maker(NamedTuple):
    """This says how to get the kernels that only some questions need."""

    loops: Callable[[Program], str]
    simplex: Callable[[Program], tuple[str, list[float]]]
    """These two emit the model's part of a main kernel file."""
    compile: Callable[[Sequence[Unit]], list[ModuleType]]


class CompiledModel:
    def __init__(self, source: Source, kernels: Sequence[ModuleType], maker: Maker) -> None:
        """Take the source of a model, and the kernels of `source.units`."""
        self.source, self._kernels, self._maker = source, dict(zip(source.units, kernels, strict=True)), maker
        self.network = Network.restore(source.model.get("network"))
        self.defaults = {entry["name"]: entry["default"] for entry in source.model["parameters"]}
        self.horizon = float(source.model["horizon"])
        self.findings, self.planners_findings = Findings(), Findings()
        self.has_two_states = len(self.network.states) == 2

    def require_two_states(self, method: str, instead: str) -> None:
        if not self.has_two_states:
            raise NeedsTwoStates(
                f"{method} needs two states, and this game has {len(self.network.states)}. Use {instead}."
            )

    def kernels(self, *units: Unit) -> list[ModuleType]:
        """Return the extension of each unit, compiling those that are missing."""
        if missing := [unit for unit in units if unit not in self._kernels]:
            self._kernels |= zip(missing, self._maker.compile(missing), strict=True)
        return [self._kernels[unit] for unit in units]

    @cached_property
    def line_kernels(self) -> list[ModuleType]:
        """These are the model's own kernels on the line, and those of the paths, which all models share."""
        return self.kernels(self.source.line, self.source.paths)

    @cached_property
    def graphs(self) -> dict[str, graph.Formula]:
        """These are the formulas on the line. Only a model of two states has any."""
        return graph.restore(self.source.facts.graphs) if self.source.facts else {}

    @cached_property
    def program(self) -> Program:
        from mfg2gen.programs.storage import restore

        program: Program = restore(self.source.program)
        return program

    @cached_property
    def code(self) -> "Code":
        from mfg2gen.solving.games.code import Code

        return Code(self.program, *self.kernels(*self.source.network))

    @cached_property
    def planners_code(self) -> "Code":
        from mfg2gen.programs.adjoint import planners_game
        from mfg2gen.solving.games.code import Code

        program, (engine, own) = planners_game(self.program), self.source.network
        return Code(program, *self.kernels(engine, own._replace(code=self._maker.loops(program))))

    @cached_property
    def simplex_unit(self) -> tuple[Unit, list[float]]:
        """This says what the schemes on the simplex are compiled from, and the numbers that they read."""
        code, numbers = self._maker.simplex(self.program)
        return Unit(SIMPLEX, code, f"cost {self.source.formulas['cost_1']}, on the simplex"), numbers
