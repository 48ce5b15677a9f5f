"""Ψ along characteristics, and whether there is one."""

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.programs.program import Cost
from mfg2gen.solving.equilibrium.potential import antiderivative, defect
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.shooting.flow import Samples

_ENTRIES_AT_A_TIME = 2**18


class NoGradient(Exception):
    """A cost is no gradient, and the text says why."""


def require_gradient(engine: Engine, part: Cost, t: Array, theta: Array, on_the_simplex: bool) -> None:
    """Raise NoGradient unless the cost is a gradient at these points."""
    if reason := defect(engine, part, t, theta, on_the_simplex):
        raise NoGradient(reason)


def _potential(engine: Engine, part: Cost, t: Array, theta: Array, on_the_simplex: bool) -> Array:
    found, step = np.empty(len(t)), max(1, _ENTRIES_AT_A_TIME // engine.d**2)
    for some in (slice(k, k + step) for k in range(0, len(t), step)):
        require_gradient(engine, part, t[some], theta[some], on_the_simplex)
        with np.errstate(all="ignore"):
            found[some] = antiderivative(engine, part, t[some], theta[some])
    return found


def action(engine: Engine, samples: Samples, final: Array, taus: Array, on_the_simplex: bool) -> Array:
    """Return for each path the discounted integral of Σ θᵢ effortᵢ + F, and Ψ_T."""
    horizon, discount = engine.game.horizon, engine.game.analysis.discount
    running = samples.effort + _potential(engine, Cost.RUNNING, samples.t, samples.theta, on_the_simplex)
    weights = samples.weights * np.exp(-discount * (samples.t - horizon + taus[samples.path]))
    at_the_end = _potential(engine, Cost.TERMINAL, 0 * taus + horizon, final, on_the_simplex)
    return np.bincount(samples.path, weights * running, len(taus)) + np.exp(-discount * taus) * at_the_end
