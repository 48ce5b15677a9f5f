"""The part of a solver that evaluates a game of two states at given points."""

from __future__ import annotations

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.base.inputs import real_array, scalar
from mfg2gen.errors import SolveError, brief
from mfg2gen.results.arguments import Numbers, Parameters
from mfg2gen.solving.games.family import Family
from mfg2gen.solving.line.view import Line

_ROUNDING = 1e-9  # How far outside [0, 1] a share on a given path may lie.
_PATHS = "`equilibrium` or `equilibria`, whose paths hold the values, the controls and the rates"


class LineFunctions:
    _games: Family

    def _line(
        self, horizon: Any = None, parameters: Parameters = None, method: str = "This function", instead: str = _PATHS
    ) -> Line:
        self._games.model.require_two_states(method, instead)
        return self._games(horizon, parameters).view(Line)

    def exploitability(self, t: Numbers, zeta: Numbers, controls: Numbers, parameters: Parameters = None) -> float:
        """Find what one player gains by a best response to a path, over playing given controls. This needs two states.

        Args:
            t: Ascending times, of which the last is the horizon.
            zeta: The share in the first state at those times. It is linear between them.
            controls: The control in each state, of shape (len(t), 2). It is linear between the times too.
            parameters: Values to use instead of the defaults, by symbol or by name.

        Returns:
            The greater gain of the two starting states.
        """
        from mfg2gen.solving.two_states.response import regrets

        self._games.model.require_two_states(
            "`exploitability`", "the `exploitability` of a path that `equilibrium` gives"
        )
        if hasattr(controls, "columns") or hasattr(controls, "dims") or isinstance(controls, Mapping):
            with_labels = self._games.model.network.labels.read("`controls`", controls, SolveError)
            controls = controls if with_labels is None else np.transpose(with_labels)
        t, zeta, controls = real_array("t", t), real_array("zeta", zeta), real_array("controls", controls)
        if t.ndim != 1 or len(t) < 2 or zeta.shape != t.shape or controls.shape != (len(t), 2):
            raise SolveError(
                "`t` and `zeta` must be lists of one length, at least 2, and `controls` of shape (len(t), 2)."
            )
        if not (t[0] >= 0 and (np.diff(t) > 0).all() and (np.abs(zeta - 0.5) <= 0.5 + _ROUNDING).all()):
            raise SolveError("`t` must ascend from 0 or later, and `zeta` must lie between 0 and 1.")
        game = self._line(t[-1], parameters)
        for i, m in enumerate(controls.T, 1):
            move = game.functions().move(i, m, zeta, t)
            if not ((move.low <= m) & (m <= move.high)).all():
                raise SolveError(f"`controls` leaves the bounds of state {i}, ({move.low[0]:g}, {move.high[0]:g}).")
        return float(regrets(game, t, np.column_stack([zeta, 1 - zeta])[None], controls[None])[0])

    def _optimum(self, w: Numbers, zeta: Numbers, t: Numbers, parameters: Parameters) -> SimpleNamespace:
        return self._line(None, parameters).functions().optimum(*_point(w, zeta, t))

    def _of_state(self, i: Any, first: Array, second: Array) -> Array:
        """Choose the array of one state. The first state is 1 and the second is 2, unless a label names it."""
        i = scalar(i)
        place = i - 1 if type(i) is int and i in (1, 2) else self._games.model.network.labels.find(i)
        if place is None:
            raise SolveError(f"The first argument is the state, 1 or 2, not {brief(i)}.")
        return (first, second)[place]

    def alpha(self, i: int, w: Numbers, zeta: Numbers, t: Numbers = 0, parameters: Parameters = None) -> Array:
        """Evaluate the optimal control α* in one state. This needs two states.

        Args:
            i: The state: 1 for the first, 2 for the second, or its label.
            w: The difference of the values, U¹ − U².
            zeta: The share in the first state.
            t: The time.
            parameters: Values to use instead of the defaults, by symbol or by name.

        Returns:
            An array in the shape to which `w`, `zeta` and `t` broadcast.
        """
        best = self._optimum(w, zeta, t, parameters)
        return self._of_state(i, best.m1, best.m2)

    def h(self, i: int, w: Numbers, zeta: Numbers, t: Numbers = 0, parameters: Parameters = None) -> Array:
        """Evaluate hᵢ = min over μ of c(i, θ, μ) − rate(μ) (Uⁱ − Uʲ), without the discount. This needs two states.

        Args:
            i: The state: 1 for the first, 2 for the second, or its label.
            w: The difference of the values, U¹ − U².
            zeta: The share in the first state.
            t: The time.
            parameters: Values to use instead of the defaults, by symbol or by name.

        Returns:
            An array in the shape to which `w`, `zeta` and `t` broadcast.
        """
        best = self._optimum(w, zeta, t, parameters)
        return self._of_state(i, best.h1, best.h2)

    def g(self, i: int, w: Numbers, zeta: Numbers, t: Numbers = 0, parameters: Parameters = None) -> Array:
        """Evaluate the drift of a share: g₁ = −ζ a + (1 − ζ) b, and g₂ = −g₁. This needs two states.

        Args:
            i: The state: 1 for the first, 2 for the second, or its label.
            w: The difference of the values, U¹ − U².
            zeta: The share in the first state.
            t: The time.
            parameters: Values to use instead of the defaults, by symbol or by name.

        Returns:
            An array in the shape to which `w`, `zeta` and `t` broadcast.
        """
        r = self.r(w, zeta, t, parameters)
        return self._of_state(i, -r, r)

    def r(self, w: Numbers, zeta: Numbers, t: Numbers = 0, parameters: Parameters = None) -> Array:
        """Evaluate r = −g₁, the speed at which the first state empties. This needs two states.

        Args:
            w: The difference of the values, U¹ − U².
            zeta: The share in the first state.
            t: The time.
            parameters: Values to use instead of the defaults, by symbol or by name.

        Returns:
            An array in the shape to which `w`, `zeta` and `t` broadcast.
        """
        best, zeta = self._optimum(w, zeta, t, parameters), real_array("zeta", zeta)
        return zeta * best.a - (1 - zeta) * best.b

    def q(self, w: Numbers, zeta: Numbers, t: Numbers = 0, parameters: Parameters = None) -> Array:
        """Evaluate q = h₁ − h₂, without the discount. This needs two states.

        Args:
            w: The difference of the values, U¹ − U².
            zeta: The share in the first state.
            t: The time.
            parameters: Values to use instead of the defaults, by symbol or by name.

        Returns:
            An array in the shape to which `w`, `zeta` and `t` broadcast.
        """
        best = self._optimum(w, zeta, t, parameters)
        return best.h1 - best.h2

    def H_reduced(self, w: Numbers, zeta: Numbers, t: Numbers = 0, parameters: Parameters = None) -> Array:
        """Evaluate the Hamiltonian H̃ = ζ h̃₁ + (1 − ζ) h̃₂ + F. This needs two states.

        Args:
            w: The difference of the values, U¹ − U².
            zeta: The share in the first state.
            t: The time.
            parameters: Values to use instead of the defaults, by symbol or by name.

        Returns:
            An array in the shape to which `w`, `zeta` and `t` broadcast.
        """
        game = self._line(None, parameters)
        if game.no_potential:
            raise SolveError(f"There is no H̃, because the game has no potential: {game.no_potential}.")
        return game.functions().hamiltonian(*_point(w, zeta, t))


def _point(w: Numbers, zeta: Numbers, t: Numbers) -> tuple[Array, Array, Array]:
    point = real_array("w", w), real_array("zeta", zeta), real_array("t", t)
    try:
        np.broadcast(*point)
    except ValueError:
        raise SolveError(f"w, zeta and t have the shapes {[x.shape for x in point]}, which do not broadcast.") from None
    return point
