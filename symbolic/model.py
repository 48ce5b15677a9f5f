"""The model: what a researcher writes, traced once into formulas."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from mfg2gen.base.inputs import number
from mfg2gen.errors import ModelError, unknown
from mfg2gen.symbolic import gate
from mfg2gen.symbolic.parameters import bind
from mfg2gen.symbolic.symbols import STATES, m, t, theta
from mfg2gen.symbolic.tracing import ByState, call, expression
from mfg2gen.symbolic.trees import substitute

_ARGUMENTS = ("cost", "potential", "terminal", "horizon", "parameters", "bounds", "rate", "discount")


@dataclass(frozen=True, init=False, eq=False)
class Model:
    """A two-state mean-field game.

    States are 1 and 2. `theta` and `mu` are indexed by state, and iterate over their values.

    Args:
        cost: The running cost c(i, theta, mu), convex in the control. It may use `mfg2gen.t`.
        potential: F(theta). If the cost does not depend on θ, ∂F/∂θᵢ is added to it; otherwise F is checked
            against it. Without F, a potential is derived when the game has one.
        terminal: Uⁱ at t = T, as terminal(i, theta).
        horizon: The default T.
        parameters: Symbols and their defaults. They are run-time arguments of the solver.
        bounds: (low, high) for the control, or a function (i, j) that returns the pair.
        rate: The rate from i to j, as rate(i, j, theta, mu), affine in mu[j]. By default mu[j].
        discount: ρ ≥ 0.
    """

    formulas: Mapping[str, sp.Expr]
    """cost_i, rate_i, terminal_i, low_i and high_i for i = 1, 2; discount; and potential, if it was given."""
    parameters: Mapping[sp.Symbol, float]
    horizon: float

    def __init__(
        self,
        cost: Callable[..., Any] | float | None = None,
        potential: Callable[..., Any] | float | None = None,
        terminal: Callable[..., Any] | float | None = None,
        horizon: float | None = None,
        parameters: Mapping[Any, Any] | None = None,
        bounds: tuple[Any, Any] | Callable[[int, int], tuple[Any, Any]] = (0, sp.oo),
        rate: Callable[..., Any] | float | None = None,
        discount: Any = 0,
        **misspelt: object,
    ) -> None:
        for name in misspelt:
            raise ModelError(unknown("argument of Model", name, _ARGUMENTS))
        for name, value in (("cost", cost), ("terminal", terminal), ("horizon", horizon)):
            if value is None:
                raise ModelError(f"A model needs `{name}`: write Model(cost=..., terminal=..., horizon=...).")
        shares = ByState("theta", theta)
        traced = {"discount": discount}
        if potential is not None:
            traced["potential"] = _value("potential(theta)", potential, shares)
        for i in STATES:
            j = 3 - i
            mu = ByState("mu", {j: m})
            traced[f"cost_{i}"] = _value("cost(i, theta, mu)", cost, i, shares, mu)
            traced[f"rate_{i}"] = m if rate is None else _value("rate(i, j, theta, mu)", rate, i, j, shares, mu)
            traced[f"terminal_{i}"] = _value("terminal(i, theta)", terminal, i, shares)
            traced[f"low_{i}"], traced[f"high_{i}"] = _pair(_value("bounds(i, j)", bounds, i, j))
        self._freeze(traced, {} if parameters is None else parameters, horizon)

    @classmethod
    def _from_formulas(cls, formulas: Mapping[str, Any], declared: Mapping[Any, Any], horizon: float) -> "Model":
        model = cls.__new__(cls)
        model._freeze(formulas, declared, horizon)
        return model

    def _freeze(self, traced: Mapping[str, Any], declared: Mapping[Any, Any], horizon: Any) -> None:
        formulas = {name: _formula(name, value) for name, value in traced.items()}
        defaults, renaming = bind(declared, formulas.values())
        formulas = {name: substitute(formula, renaming) for name, formula in sorted(formulas.items())}
        if formulas["discount"].has(t):
            raise ModelError("The discount must be constant. Put a discount factor that varies in time in the cost.")
        try:
            object.__setattr__(self, "horizon", number("The horizon", horizon, "positive", failure=ValueError))
        except ValueError as error:
            raise ModelError(f"{error} To vary it, pass `horizon` to the solver.") from None
        object.__setattr__(self, "formulas", formulas)
        object.__setattr__(self, "parameters", defaults)


def label(name: str) -> str:
    """How a message refers to the formula `name`."""
    kind, _, state = name.partition("_")
    kind = {"low": "low bound", "high": "high bound", "terminal": "terminal cost"}.get(kind, kind)
    return f"The {kind} of state {state}" if state else f"The {kind}"


def _value(signature: str, given: Any, *arguments: object) -> Any:
    return call(signature, given, *arguments) if callable(given) and not _is_constant(given) else given


def _is_constant(given: Any) -> bool:
    return isinstance(given, sp.Basic) and not isinstance(given, sp.Lambda)


def _pair(bounds: Any) -> tuple[Any, Any]:
    try:
        low, high = bounds
    except (TypeError, ValueError):
        raise ModelError(f"`bounds` must give a pair (low, high), such as (0, sp.oo), not {bounds!r}.") from None
    return -sp.oo if low is None else low, sp.oo if high is None else high


def _formula(name: str, value: Any) -> sp.Expr:
    formula = expression(label(name), value)
    if name.startswith(("low", "high")) and formula in (sp.oo, -sp.oo):
        return formula
    return gate.admit(label(name), formula)
