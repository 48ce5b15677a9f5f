"""Example I in hj-reachability, which solves V_t + H = 0 backwards in time."""

from collections.abc import Callable
from typing import Any

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)
Array = Any
ACCURACIES = ("medium", "high", "very_high")
DISSIPATIONS = ("global_lax_friedrichs", "local_local_lax_friedrichs")


class ExampleOne(hj.Dynamics):
    def __init__(self) -> None:
        nothing = hj.sets.Box(jnp.zeros(1), jnp.zeros(1))
        super().__init__("min", "max", nothing, nothing)

    def __call__(self, state: Array, control: Array, disturbance: Array, time: float) -> Array:
        raise NotImplementedError("The solver needs only the Hamiltonian.")

    def optimal_control_and_disturbance(self, state: Array, time: float, grad_value: Array) -> Array:
        raise NotImplementedError("The solver needs only the Hamiltonian.")

    def hamiltonian(self, state: Array, time: float, value: Array, grad_value: Array) -> Array:
        zeta, w = state[0], grad_value[0]
        return zeta * (1 - zeta) - jnp.where(w > 0, zeta, 1 - zeta) * w**2 / 2

    def partial_max_magnitudes(self, state: Array, time: float, value: Array, grad_value_box: Any) -> Array:
        return jnp.maximum(jnp.maximum(state * grad_value_box.hi, (state - 1) * grad_value_box.lo), 1e-3)


_DYNAMICS = ExampleOne()


def solver(n: int, accuracy: str, dissipation: str, horizon: float) -> Callable[[], Array]:
    """A function that gives Υ at t = 0."""
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(
        hj.sets.Box(np.zeros(1), np.ones(1)), (n + 1,), (hj.boundary_conditions.extrapolate,)
    )
    scheme = getattr(hj.artificial_dissipation, dissipation)
    settings = hj.SolverSettings.with_accuracy(accuracy, artificial_dissipation_scheme=scheme)
    terminal = grid.states[:, 0] * (grid.states[:, 0] - 1)
    run = jax.jit(lambda values: hj.step(settings, _DYNAMICS, grid, 0.0, values, -horizon, progress_bar=False))
    return lambda: np.asarray(run(terminal))
