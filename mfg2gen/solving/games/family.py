"""All the games of one model: from the parameters and the horizon that a user gives, to the game."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from mfg2gen.base.inputs import entries, name_of, number, real_array, scalar
from mfg2gen.errors import SolveError, brief, unknown
from mfg2gen.programs.parameters import ParameterBlock
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.games.model import CompiledModel

GameMaker = Callable[[Any, Any], Game]
"""It takes a horizon and parameters, either of which may be None."""

_KEPT = 4
_INSIDE = 1e-9  # Of a range.


def _is_infinite(horizon: Any) -> bool:
    """Tell whether a horizon is infinite, as a float or as SymPy's infinity."""
    plain = scalar(horizon)
    return plain == math.inf if isinstance(plain, float) else not isinstance(plain, str) and str(plain) == "oo"


class Family:
    """These are the games of one model, and a call gives one of them.

    The last few are kept, with all that has been found out about them.
    """

    def __init__(self, model: CompiledModel) -> None:
        self.model = model
        self._assumptions = {entry["name"]: entry["assumptions"] for entry in model.source.model["parameters"]}
        self.recent = lru_cache(_KEPT)(self._make)

    def __call__(self, horizon: Any = None, parameters: Any = None) -> Game:
        values = self.model.defaults | self.given(parameters)
        if horizon is None:
            horizon = self.model.horizon
        elif not _is_infinite(horizon):
            horizon = number("The horizon", horizon, "positive")
        return self.recent(tuple(values.values()), float(horizon))

    def _make(self, values: tuple[float, ...], horizon: float) -> Game:
        return Game(self.model, ParameterBlock(zip(self.model.defaults, values, strict=True)), horizon)

    def _known(self, key: Any) -> str:
        if (name := name_of(key)) not in self.model.defaults:
            raise SolveError(unknown("parameter", name, self.model.defaults))
        return name

    def given(self, parameters: Any) -> dict[str, float]:
        """Check the values that a user has given, and return them by name."""
        values: dict[str, float] = {}
        for key, value in [] if parameters is None else entries("parameters", parameters, '{"kappa": 9}'):
            if (name := self._known(key)) in values:
                raise SolveError("`parameters` gives one parameter twice, as a symbol and as a name. Keep one.")
            values[name] = number(f"The parameter {name!r}", value, *self._assumptions[name])
        return values

    def span_of(self, key: Any, span: Any) -> tuple[float, float]:
        """Check the range of a parameter. An end that it may only approach, as 0 for a positive one, moves inside."""
        name, ends = self._known(key), real_array("span", span)
        if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] == ends[1]:
            raise SolveError(f"Give the range of {name} as two different numbers (low, high), not {brief(span)}.")
        if {"integer", "even", "odd"} & set(self._assumptions[name]):
            raise SolveError(f"The parameter {name!r} is an integer, and so has no branches. Use a sweep.")
        is_open = {"positive", "negative", "nonzero"} & set(self._assumptions[name])
        low, high = (_INSIDE * ends.sum() if is_open and not x else x for x in sorted(ends.tolist()))
        return self.given({name: low})[name], self.given({name: high})[name]
