"""All the games of one compiled model: from the parameters that a user gives, to a Game."""

from collections.abc import Callable
from functools import cache, lru_cache, partial
from types import ModuleType
from typing import Any

from mfg2gen.base.inputs import entries, name_of, number
from mfg2gen.errors import SolveError, unknown
from mfg2gen.formulas import graph
from mfg2gen.records.source import Source
from mfg2gen.solving.setup.game import Game

GameMaker = Callable[[Any, Any], Game]
"""From a horizon and parameters, either of which may be None."""

_KEPT = 4


class Games:
    def __init__(self, source: Source, kernels: ModuleType) -> None:
        self.source, self.kernels = source, kernels
        self.defaults = {entry["name"]: entry["default"] for entry in source.model["parameters"]}
        self.horizon = float(source.model["horizon"])
        self._assumptions = {entry["name"]: entry["assumptions"] for entry in source.model["parameters"]}
        self._graphs = cache(partial(graph.restore, source.facts.graphs))
        self.recent = lru_cache(_KEPT)(self._make)

    def __call__(self, horizon: Any = None, parameters: Any = None) -> Game:
        values = self.defaults | self.given(parameters)
        horizon = self.horizon if horizon is None else number("The horizon", horizon, "positive")
        return self.recent(tuple(values.values()), horizon)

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

    def _make(self, values: tuple[float, ...], horizon: float) -> Game:
        facts, parameters = self.source.facts, dict(zip(self.defaults, values, strict=True))
        game = Game(facts, self.kernels, self._graphs, parameters, horizon)
        has_moved = any(parameters[name] != self.defaults[name] for name in facts.constrained)
        if has_moved or (facts.timed_control and horizon != self.horizon):
            game.inspect()
        return game
