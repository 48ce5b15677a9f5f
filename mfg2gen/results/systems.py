"""Values of the full systems at some points."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mfg2gen.base.result_warnings import warn
from mfg2gen.solving.full_systems.points import evaluate
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.line.fields import inside
from mfg2gen.solving.stepping.options import DEFAULT_TOLERANCE

TOLERANCE = DEFAULT_TOLERANCE / 10


class Evaluated(np.ndarray):
    """This is an array of the values of a full system. What is computed from it is a plain array.

    Attributes:
        count: The number of values that compete at each point.
        warnings: The text of each warning about the result.
        method: The method that found it, in words.
        statistics: What that cost: the number of "points", and of "points by whole paths", which take far longer.
    """

    count: Any = None
    warnings: tuple[str, ...] = ()
    method = "shooting along characteristics"
    statistics: dict[str, int] | None = None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[key]

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def __reduce__(self) -> Any:
        return _labelled, (np.asarray(self), self.count, self.warnings, self.statistics)


def _labelled(values: ArrayLike, count: Any, warnings: tuple[str, ...], statistics: Any = None) -> Evaluated:
    result = np.asarray(values).view(Evaluated)
    result.count, result.warnings, result.statistics = count, warnings, statistics or {}
    return result


def evaluated(game: Game, name: str, given: Any, t: ArrayLike) -> Evaluated:
    game.analysis  # noqa: B018, since it refuses an infinite horizon.
    points, times = game.network.points("theta" if name in ("U", "Psi") else "upsilon", given, t)
    d, times = points.shape[-1], inside("t", times, np.array([0, game.horizon]))
    values, warnings = evaluate(game, name, flat := points.reshape(-1, d), times.ravel().clip(0), TOLERANCE)
    U, theta = values.y.T.reshape(2, d, len(flat))
    found = {"U": U, "Theta": theta, "Psi": values.Psi, "V": (U * theta).sum(axis=0) - values.Psi}[name]
    warn(warnings)
    return _labelled(
        found.reshape((*found.shape[:-1], *times.shape)),
        values.counts.reshape(times.shape),
        tuple(warnings),
        values.statistics,
    )
