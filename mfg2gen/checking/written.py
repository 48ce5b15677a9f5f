"""A model's own formulas at a point, in SymPy's arithmetic. Nothing here has been derived, compiled or analysed."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from mfg2gen.base.arrays import Array
from mfg2gen.symbolic import symbols
from mfg2gen.symbolic.model import Model
from mfg2gen.symbolic.trees import substitute, substitution

_DIGITS, _STEP = 60, 1e-16  # A second difference keeps the digits of a double.
_ZERO = 1e-300  # In the place of a control of 0, where m log m has only a limit.

Known = Callable[[sp.Basic], sp.Basic]
"""This puts in the parameters, the time, the shares and the means."""


class WrittenPoint(NamedTuple):
    t: float
    U: Array
    theta: Array
    controls: Array


def value(formula: sp.Expr, known: Mapping[sp.Symbol, sp.Expr]) -> float:
    """Return the formula's value as a double, or NaN if it is not real."""
    found = complex(substitute(sp.sympify(formula), known).evalf(20))
    return found.real if abs(found.imag) <= 1e-12 * (1 + abs(found.real)) else np.nan


def precisely(numbers: Mapping[sp.Symbol, float]) -> dict[sp.Symbol, sp.Expr]:
    return {symbol: sp.Float(number, _DIGITS) for symbol, number in numbers.items()}


class Written:
    """These are the equations of a model at its default parameters, by their definitions. Slopes are differences."""

    def __init__(self, model: Model) -> None:
        self.model, self.formulas, self.d = model, model.formulas, len(model.network.states)
        self.origins, self.targets = model.network.links.T
        self.parameters = precisely(model.parameters)
        self.discount = value(self.formulas["discount"], self.parameters)

    @cached_property
    def _adds_the_gradient(self) -> bool:
        held = (x for k in range(self.d) for x in self.formulas[f"cost_{k + 1}"].free_symbols)
        return "potential" in self.formulas and not any(symbols.kind_of(x) in ("theta", "mean") for x in held)

    def _known(self, t: float, shares: Array | list[sp.Expr]) -> Known:
        known = self.parameters | precisely({symbols.t: t} | {symbols.share(k): x for k, x in enumerate(shares, 1)})
        means = (symbols.mean(k + 1) for k in range(len(self.model.network.means)))
        return substitution(known | {mean: substitute(self.formulas[mean.name], known) for mean in means})

    def _slope(self, function: Callable[[Known], sp.Expr], known: Known, way: Array) -> sp.Expr:
        """Return the derivative of a function as the shares move along `way`."""
        shares, step = [known(symbols.share(k + 1)) for k in range(self.d)], sp.Float(_STEP, _DIGITS)
        above, below = (
            function(self._known(known(symbols.t), [x + side * step * dx for x, dx in zip(shares, way, strict=True)]))
            for side in (1, -1)
        )
        return (above - below) / (2 * step)

    def _of_state(self, name: str, state: int, point: WrittenPoint, known: Known) -> sp.Expr:
        own = point.controls[self.origins == state]
        controls = precisely({symbols.control(k): x or _ZERO for k, x in enumerate(own, 1)})
        return substitute(known(self.formulas[name]), controls)

    def _weighted_h(self, point: WrittenPoint, weights: Array, known: Known) -> sp.Expr:
        """Return Σₖ weightₖ hₖ, for the controls of the point."""
        terms = [
            weights[k] * self._of_state(f"cost_{k + 1}", k, point, known) for k in np.flatnonzero(weights).tolist()
        ]
        for n in np.flatnonzero(weights[self.origins]):
            i, j = self.origins[n], self.targets[n]
            terms.append(weights[i] * (point.U[j] - point.U[i]) * self._of_state(f"rate_{n + 1}", i, point, known))
        if self._adds_the_gradient:
            terms.append(self._slope(lambda moved: moved(self.formulas["potential"]), known, weights))
        return sp.Add(*terms)

    def equations(self, point: WrittenPoint, states: np.ndarray) -> Array:
        """Return h − ρU, g and U_T of these states, in three rows."""
        known, final, found = self._known(point.t, point.theta), self._known(self.model.horizon, point.theta), []
        for k in states:
            flows = (
                (1 if self.targets[n] == k else -1) * point.theta[i] * self._of_state(f"rate_{n + 1}", i, point, known)
                for n in np.flatnonzero((self.origins == k) | (self.targets == k))
                for i in [self.origins[n]]
            )
            h = self._weighted_h(point, 1.0 * (np.arange(self.d) == k), known) - self.discount * point.U[k]
            found.append(
                [value(h, {}), value(sp.Add(*flows), {}), value(final(self.formulas[f"terminal_{k + 1}"]), {})]
            )
        return np.transpose(found)

    def taxes(self, point: WrittenPoint, way: Array) -> tuple[float, float]:
        """Return Σᵢ wayᵢ taxᵢ, of the running taxes and of the terminal ones."""

        def running(known: Known) -> sp.Expr:
            return self._weighted_h(point, point.theta, known)

        def final(known: Known) -> sp.Expr:
            costs = (known(self.formulas[f"terminal_{k + 1}"]) for k in range(self.d))
            return sp.Add(*(share * cost for share, cost in zip(point.theta, costs, strict=True)))

        now, at_the_end = (self._known(t, point.theta) for t in (point.t, self.model.horizon))
        return value(self._slope(running, now, way), {}), value(self._slope(final, at_the_end, way), {})

    def bounds(self, t: float) -> Array:
        """Return the low and the high bound of each control, in two rows."""
        known = self.parameters | precisely({symbols.t: t})
        written = [[self.formulas[f"{side}_{n + 1}"] for n in range(len(self.origins))] for side in ("low", "high")]
        values = {x: float(substitute(x, known)) for x in {*written[0], *written[1]}}
        return np.array([[values[x] for x in row] for row in written])
