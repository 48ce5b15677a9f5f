"""The model's compiled functions, on arrays."""

from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mfg2gen.base.arrays import Array
from mfg2gen.kernels.declarations import Move, Point, Quantity, Response, Terminal, field_names, fields_of, rows_of
from mfg2gen.records.results import Policy

_BLOCK = 2**15  # Points per call, so that Ctrl-C is seen.


class Functions:
    """These are the compiled functions of a game, whose arguments broadcast.

    `other` is 1 − ζ, for when that is known to more digits than ζ gives.
    """

    def __init__(self, kernels: ModuleType, p: Array, horizon: float) -> None:
        """`p` is laid out as kernels/structs/points.pxi says."""
        self.kernels, self.p, self.horizon = kernels, p, horizon

    def _evaluate(
        self,
        quantity: int,
        result: Any = None,
        *,
        zeta: ArrayLike,
        t: ArrayLike,
        w: ArrayLike = 0.0,
        m: ArrayLike = 0.0,
        other: Array | None = None,
    ) -> Any:
        """Return an array; or if the quantity gives the struct `result`, an array for each of its fields."""
        points = rows_of(Point, w=w, zeta=zeta, other=np.subtract(1, zeta) if other is None else other, t=t, m=m)
        width = 1 if result is None else len(field_names(result))
        values = np.empty((*points.shape[:-1], width))
        points, flat = points.reshape(-1, points.shape[-1]), values.reshape(-1, width)
        for start in range(0, len(points), _BLOCK):
            block = points[start : start + _BLOCK]
            self.kernels.evaluate(quantity, self.p, block, flat[start:], len(block), width)
        return values[..., 0] if result is None else fields_of(result, values)

    def terminal(self, zeta: ArrayLike, other: Array | None = None) -> SimpleNamespace:
        """Return U1, U2 and Upsilon at t = T."""
        return self._evaluate(Quantity.TERMINAL, Terminal, zeta=zeta, other=other, t=self.horizon)

    def terminal_gain(self, zeta: ArrayLike) -> Array:
        terminal = self.terminal(zeta)
        return np.asarray(terminal.U1 - terminal.U2)

    def terminal_inverse(self, upsilon: ArrayLike) -> Array:
        return self._evaluate(Quantity.INVERSE, w=upsilon, zeta=0.5, t=self.horizon)

    def optimum(self, w: ArrayLike, zeta: ArrayLike, t: ArrayLike, other: Array | None = None) -> SimpleNamespace:
        """Return the optimal controls m1 and m2; h1 and h2; and the rates a and b."""
        return self._evaluate(Quantity.OPTIMUM, Response, w=w, zeta=zeta, other=other, t=t)

    def hamiltonian(self, w: ArrayLike, zeta: ArrayLike, t: ArrayLike) -> Array:
        return self._evaluate(Quantity.HAMILTONIAN, w=w, zeta=zeta, t=t)

    def move(self, i: int, m: ArrayLike, zeta: ArrayLike, t: ArrayLike) -> SimpleNamespace:
        """Return the parts of the move from state i: the cost effort + coupling, the rate gearing × m + base, and the
        bounds.
        """
        return self._evaluate(Quantity.MOVE_1 if i == 1 else Quantity.MOVE_2, Move, m=m, zeta=zeta, t=t)

    def integrand(self, j: int, zeta: ArrayLike, t: ArrayLike) -> Array:
        return self._evaluate(Quantity.INTEGRAND + j, zeta=zeta, t=t)

    def discount(self) -> float:
        return float(self._evaluate(Quantity.DISCOUNT, zeta=0.5, t=0.0))


def policy_of(best: SimpleNamespace) -> Policy:
    """Return the policy in a result of `Functions.optimum`."""
    return Policy(np.stack([best.m1, best.m2], axis=-1), np.stack([best.a, best.b], axis=-1))
