"""All the games of one model: from the parameters that a user gives, to the game that a method needs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mfg2gen.base.inputs import described, entries, name_of, number, real_array, scalar
from mfg2gen.errors import NeedsTwoStates, SolveError, brief, unknown
from mfg2gen.formulas import graph
from mfg2gen.formulas.inputs import TIME
from mfg2gen.programs.parameters import ParameterBlock
from mfg2gen.records.network import Network
from mfg2gen.records.results import GridResult
from mfg2gen.records.settings import Settings
from mfg2gen.records.source import SIMPLEX, Source, Unit
from mfg2gen.solving.grids import line as run
from mfg2gen.solving.line import options as line_options
from mfg2gen.solving.line.view import Line

if TYPE_CHECKING:
    from mfg2gen.programs.program import Program
    from mfg2gen.solving.games.code import Code
    from mfg2gen.solving.games.game import Game
    from mfg2gen.solving.simplex.view import Simplex

CaseMaker = Callable[[Any, Any], "Case"]
"""From a horizon and parameters, either of which may be None."""

_KEPT = 4
_HAIR = 1e-9  # Of a range.


class Maker(NamedTuple):
    """How to get the kernels that are needed only for some questions."""

    loops: Callable[["Program"], str]
    simplex: Callable[["Program"], tuple[str, list[float]]]
    """These two emit the model's part of a main kernel file.
    """
    compile: Callable[[Sequence[Unit]], list[ModuleType]]


def _is_endless(horizon: Any) -> bool:
    """As a float, or as SymPy's infinity."""
    plain = scalar(horizon)
    return plain == math.inf if isinstance(plain, float) else not isinstance(plain, str) and str(plain) == "oo"


class Cases:
    def __init__(self, source: Source, kernels: Sequence[ModuleType], maker: Maker) -> None:
        """`kernels` are those of `source.units`."""
        self.source, self._kernels, self._maker = source, dict(zip(source.units, kernels, strict=True)), maker
        self.network = Network.restore(source.model.get("network"))
        self.defaults = {entry["name"]: entry["default"] for entry in source.model["parameters"]}
        self.horizon = float(source.model["horizon"])
        self._assumptions = {entry["name"]: entry["assumptions"] for entry in source.model["parameters"]}
        self.recent = lru_cache(_KEPT)(self._make)

    def __call__(self, horizon: Any = None, parameters: Any = None) -> "Case":
        values = self.defaults | self.given(parameters)
        if horizon is None:
            horizon = self.horizon
        elif not _is_endless(horizon):
            horizon = number("The horizon", horizon, "positive")
        return self.recent(tuple(values.values()), float(horizon))

    def given(self, parameters: Any) -> dict[str, float]:
        """The values that a user has given, by name."""
        values: dict[str, float] = {}
        for key, value in [] if parameters is None else entries("parameters", parameters, '{"kappa": 9}'):
            if (name := name_of(key)) not in self.defaults:
                raise SolveError(unknown("parameter", name, self.defaults))
            if name in values:
                raise SolveError("`parameters` gives one parameter twice, as a symbol and as a name. Keep one.")
            values[name] = number(f"The parameter {name!r}", value, *self._assumptions[name])
        return values

    def span_of(self, key: Any, span: Any) -> tuple[float, float]:
        """An end that the parameter may only approach, as 0 for a positive one, is moved in by a hair."""
        if (name := name_of(key)) not in self.defaults:
            raise SolveError(unknown("parameter", name, self.defaults))
        ends = real_array("span", span)
        if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] == ends[1]:
            raise SolveError(f"Give the range of {name} as two different numbers (low, high), not {brief(span)}.")
        if {"integer", "even", "odd"} & set(self._assumptions[name]):
            raise SolveError(f"The parameter {name!r} is an integer, and so has no branches. Use a sweep.")
        is_open = {"positive", "negative", "nonzero"} & set(self._assumptions[name])
        low, high = (x or _HAIR * ends.sum() * bool(is_open) for x in sorted(ends.tolist()))
        return self.given({name: low})[name], self.given({name: high})[name]

    def _make(self, values: tuple[float, ...], horizon: float) -> "Case":
        return Case(self, ParameterBlock(zip(self.defaults, values, strict=True)), horizon)

    def require_two_states(self, method: str, instead: str) -> None:
        if self.source.facts is None:
            raise NeedsTwoStates(
                f"{method} needs two states, and this game has {len(self.network.states)}. Use {instead}."
            )

    def kernels(self, *units: Unit) -> list[ModuleType]:
        if missing := [unit for unit in units if unit not in self._kernels]:
            self._kernels |= zip(missing, self._maker.compile(missing), strict=True)
        return [self._kernels[unit] for unit in units]

    @cached_property
    def line_kernels(self) -> tuple[ModuleType, ModuleType]:
        own, shared = self.kernels(self.source.line, self.source.paths)
        return own, shared

    @cached_property
    def graphs(self) -> dict[str, graph.Formula]:
        assert self.source.facts is not None
        return graph.restore(self.source.facts.graphs)

    @cached_property
    def program(self) -> "Program":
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
        title = f"cost {self.source.formulas['cost_1']}, on the simplex"
        code, numbers = self._maker.simplex(self.program)
        return Unit(SIMPLEX, code, title), numbers


class Case:
    """Values for the parameters and the horizon. A game is checked against the assumptions if they have moved."""

    def __init__(self, cases: Cases, parameters: ParameterBlock, horizon: float) -> None:
        self.cases, self.parameters, self.horizon = cases, parameters, horizon
        self.has_two_states = cases.source.facts is not None
        self.is_endless = horizon == math.inf
        self._line: Line | None = None
        self._network: Game | None = None
        self._simplex: Simplex | None = None

    def require_an_end(self) -> None:
        if self.is_endless:
            raise SolveError(
                "The horizon must be finite. Only `equilibrium`, `equilibria` and `optimum` take math.inf."
            )

    def describe(self) -> str:
        return described(self.parameters, self.horizon)

    def _inspect(self) -> bool:
        from mfg2gen.analysis import assumptions
        from mfg2gen.analysis.analysis import Analysis
        from mfg2gen.analysis.sample import BrokenAssumption

        try:
            return assumptions.inspect(Analysis(self.cases.program, self.parameters, self.horizon))
        except BrokenAssumption as error:
            raise SolveError(f"With {self.describe()}: {error}") from None

    @property
    def line(self) -> Line:
        """For the methods that need two states."""
        self.require_an_end()
        if self._line is None:
            cases, facts = self.cases, self.cases.source.facts
            assert facts is not None
            game = Line(facts, *cases.line_kernels, lambda: cases.graphs, self.parameters, self.horizon)
            has_moved = any(self.parameters[name] != cases.defaults[name] for name in facts.constrained)
            if has_moved or (facts.timed_control and self.horizon != cases.horizon):
                game.rates_jump = self._inspect()
            self._line = game
        return self._line

    @property
    def network(self) -> "Game":
        """For those that take any number. With an infinite horizon, it has the model's own."""
        from mfg2gen.solving.games.game import Game

        if self.is_endless:
            return self.cases(None, self.parameters).network
        if self._network is None:
            cases = self.cases
            game = Game(cases.code, cases.source.formulas, self.parameters, self.horizon)
            moved = self.parameters.moved_from(cases.defaults)
            if self.has_two_states:
                self.line.calendar  # noqa: B018, since it refuses what two states make plain.
            elif game.analysis.constraining & (moved | ({TIME} if self.horizon != cases.horizon else set())):
                game.inspect()
            self._network = game
        return self._network

    @property
    def simplex(self) -> "Simplex":
        """For the grids of a few states. Their kernels are compiled when a run first needs them."""
        from mfg2gen.solving.simplex.view import Simplex

        self.require_an_end()
        if self._simplex is None:
            self._simplex = Simplex(
                self.network, lambda: (self.cases.kernels(self.cases.simplex_unit[0])[0], self.cases.simplex_unit[1])
            )
        return self._simplex

    def settings(self, formulation: str | None, horizon: float, **options: Any) -> Settings:
        """Those of `solve`, with times up to this horizon."""
        if self.has_two_states:
            return line_options.settings(line_options.formulation_for(self.line, formulation), horizon, **options)
        from mfg2gen.solving.grids.simplex import formulation_for, settings

        return settings(formulation_for(self.simplex, formulation), self.simplex.d, horizon, **options)

    def solve(self, formulation: str | None, **options: Any) -> GridResult:
        if self.has_two_states:
            return replace(
                run.solve(self.line, formulation, lambda: self.network, **options), network=self.cases.network
            )
        from mfg2gen.solving.grids.simplex import solve

        return solve(self.simplex, formulation, **options)

    @property
    def planners(self) -> "Game":
        """The game in which everyone also pays for what they cost the others."""
        game = self.network
        taxed = type(game)(self.cases.planners_code, game.formulas, game.parameters, game.horizon)
        taxed.untaxed = game
        return taxed
