"""The part of a solver that evaluates the paper's full systems at given points."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from mfg2gen.results.arguments import ByState, Numbers, Parameters
from mfg2gen.solving.games.family import Family

if TYPE_CHECKING:
    from mfg2gen.results.systems import Evaluated


class FullSystems:
    _games: Family

    def _full_system(self, name: str, points: Any, t: Numbers, horizon: Any, parameters: Parameters) -> Evaluated:
        from mfg2gen.results.systems import evaluated

        return evaluated(self._games(horizon, parameters), name, points, t)

    def U(
        self, theta: ByState, t: Numbers, *, horizon: float | None = None, parameters: Parameters = None
    ) -> Evaluated:
        """Evaluate the values U(θ, t) of the paper's full system, at any θ of ℝᵈ.

        Args:
            theta: The shares, with a number or an array for each state. They broadcast with `t`.
            t: The times.
            horizon: The horizon T. By default it is the model's.
            parameters: Values to use instead of the defaults, by symbol or by name.

        Returns:
            An array whose first axis is the state. It also has a `count` of the values that compete at each point, and
            `warnings`.
        """
        return self._full_system("U", theta, t, horizon, parameters)

    def Psi(
        self, theta: ByState, t: Numbers, *, horizon: float | None = None, parameters: Parameters = None
    ) -> Evaluated:
        """Evaluate the potential Ψ(θ, t), whose gradient is U.

        Args:
            theta: The shares, with a number or an array for each state. They broadcast with `t`.
            t: The times.
            horizon: The horizon T. By default it is the model's.
            parameters: Values to use instead of the defaults, by symbol or by name.

        Returns:
            An array with the shape of the points. It also has a `count` of the values that compete at each point, and
            `warnings`.
        """
        return self._full_system("Psi", theta, t, horizon, parameters)

    def Theta(
        self, upsilon: ByState, t: Numbers, *, horizon: float | None = None, parameters: Parameters = None
    ) -> Evaluated:
        """Evaluate Θ(υ, t), the inverse of U(·, t). It is NaN where there is none.

        Args:
            upsilon: The values, with a number or an array for each state. They broadcast with `t`.
            t: The times.
            horizon: The horizon T. By default it is the model's.
            parameters: Values to use instead of the defaults, by symbol or by name.

        Returns:
            An array whose first axis is the state. It also has a `count` of the values that compete at each point, and
            `warnings`.
        """
        return self._full_system("Theta", upsilon, t, horizon, parameters)

    def V(
        self, upsilon: ByState, t: Numbers, *, horizon: float | None = None, parameters: Parameters = None
    ) -> Evaluated:
        """Evaluate V(υ, t) = υ · Θ − Ψ(Θ, t), whose gradient is Θ.

        Args:
            upsilon: The values, with a number or an array for each state. They broadcast with `t`.
            t: The times.
            horizon: The horizon T. By default it is the model's.
            parameters: Values to use instead of the defaults, by symbol or by name.

        Returns:
            An array with the shape of the points. It also has a `count` of the values that compete at each point, and
            `warnings`.
        """
        return self._full_system("V", upsilon, t, horizon, parameters)
