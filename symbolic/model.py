"""The model: what a researcher writes, traced once into formulas."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import sympy as sp

from mfg2gen.base.inputs import entries, name_of, number, with_spelling_help
from mfg2gen.errors import ModelError, brief
from mfg2gen.programs.parameters import ParameterBlock
from mfg2gen.records.network import MAX_MOVES, TWO_STATES, Network, network_of
from mfg2gen.symbolic import supported, symbols
from mfg2gen.symbolic.parameters import bind
from mfg2gen.symbolic.symbols import Unknown, t
from mfg2gen.symbolic.tracing import call, controls_of, expression, shares_of
from mfg2gen.symbolic.trees import renaming, substitution

_WRITTEN, _LONGEST = 12, 30  # Formulas of one kind, and terms of one formula.

Tracer = Callable[["Model", object, Callable[[], None]], None]
TRACER = ContextVar[Tracer]("tracer", default=lambda model, arguments, trace: trace())
"""This fills in a new model, from its arguments or by tracing them. See recall.py."""


@dataclass(frozen=True, init=False, eq=False)
class Model:
    """This is a mean-field game on a finite set of states.

    `theta` is indexed by state, and `mu` by the state that a move leads to. Both iterate over their values.

    Args:
        cost: The running cost c(i, theta, mu), convex in the controls together. It may use `mfg2gen.t`.
        potential: F(theta). If the cost does not depend on θ, ∂F/∂θᵢ is added to it; otherwise F is checked
            against it. Without F, a potential is derived when the game has one.
        terminal: Uⁱ at t = T, as terminal(i, theta), or as a table by state.
        horizon: The default T.
        parameters: Symbols and their defaults. They are run-time arguments of the solver.
        bounds: (low, high) for the controls, or a function (i, j) that returns the pair.
        rate: The rate from i to j, as rate(i, j, theta, mu), affine in the controls. By default mu[j].
        discount: ρ ≥ 0.
        states: A count d, for the states 1 to d, or their labels: numbers, strings, members of an enum, or tuples of
            these. The functions get these very objects.
        moves: The pairs (i, j) that can happen. By default all, ordered by i and then j.
        means: {K: value} makes the symbol K stand for Σᵢ θᵢ value(i) in every formula. The value may be a table by
            state.

    Attributes:
        formulas: The traced formulas, as SymPy objects by name.
        parameters: The symbols of the parameters, with their defaults.
        horizon: The default T.
        network: The states and the moves.
    """

    formulas: Mapping[str, sp.Expr]
    """These are cost_i and terminal_i for the i-th state; rate_n, low_n and high_n for the n-th link; mean_k;
    discount; and potential, if it was given. The k-th control of any state is `symbols.control(k)`.
    """
    parameters: Mapping[sp.Symbol, float]
    horizon: float
    network: Network = TWO_STATES

    @with_spelling_help(ModelError, "argument of Model")
    def __init__(
        self,
        cost: Callable[..., Any] | float | None = None,
        potential: Callable[..., Any] | float | None = None,
        terminal: Callable[..., Any] | Mapping[Any, Any] | float | None = None,
        horizon: float | None = None,
        parameters: Mapping[Any, Any] | None = None,
        bounds: tuple[Any, Any] | Callable[[Any, Any], tuple[Any, Any]] = (0, sp.oo),
        rate: Callable[..., Any] | float | None = None,
        discount: Any = 0,
        *,
        states: int | Iterable[Any] = 2,
        moves: Iterable[tuple[Any, Any]] | None = None,
        means: Mapping[Any, Any] | None = None,
    ) -> None:
        for name, value in (("cost", cost), ("terminal", terminal), ("horizon", horizon)):
            if value is None:
                raise ModelError(f"A model needs `{name}`: write Model(cost=..., terminal=..., horizon=...).")
        # An iterator is listed first, since only its items have a hash. One more than the limit is enough to refuse it.
        listed = (list(islice(x, MAX_MOVES + 1)) if isinstance(x, Iterator) else x for x in (states, moves))
        arguments = cost, potential, terminal, horizon, parameters, bounds, rate, discount, *listed, means
        TRACER.get()(self, arguments, lambda: self._trace(*arguments))

    def _trace(self, *arguments: Any) -> None:
        cost, potential, terminal, horizon, parameters, bounds, rate, discount, states, moves, means = arguments
        values = _values_of_means(means)
        network, written = network_of(states, moves, values)
        shares, controls = shares_of(network, written), controls_of(network, written)
        traced = {"discount": discount}
        for k, (name, value) in enumerate(values.items(), 1):
            weights = _for_each_state(f"means[{name}]", "(i)", value, network, written)
            terms = (
                share * expression(f"A value of the mean {name}", x) for share, x in zip(shares, weights, strict=True)
            )
            traced[f"mean_{k}"] = sp.Add(*terms)
        if potential is not None:
            traced["potential"] = _value("potential(theta)", potential, shares)
        for k, (i, mu) in enumerate(zip(written, controls, strict=True), 1):
            traced[f"cost_{k}"] = _value("cost(i, theta, mu)", cost, i, shares, mu)
        for k, value in enumerate(_for_each_state("terminal", "(i, theta)", terminal, network, written, shares), 1):
            traced[f"terminal_{k}"] = value
        for n, (origin, target) in enumerate(network.links.tolist(), 1):
            i, j, mu = written[origin], written[target], controls[origin]
            if j not in mu:
                traced[f"rate_{n}"] = traced[f"low_{n}"] = traced[f"high_{n}"] = 0
                continue
            traced[f"rate_{n}"] = mu[j] if rate is None else _value("rate(i, j, theta, mu)", rate, i, j, shares, mu)
            traced[f"low_{n}"], traced[f"high_{n}"] = _pair(_value("bounds(i, j)", bounds, i, j))
        self._freeze(network, traced, {} if parameters is None else parameters, horizon)

    @property
    def _defaults(self) -> ParameterBlock:
        return ParameterBlock((symbol.name, value) for symbol, value in self.parameters.items())

    @classmethod
    def _from_formulas(
        cls, network: Network, formulas: Mapping[str, Any], declared: Mapping[Any, Any], horizon: float
    ) -> "Model":
        model = cls.__new__(cls)
        model._freeze(network, formulas, declared, horizon)
        return model

    def _freeze(self, network: Network, traced: Mapping[str, Any], declared: Mapping[Any, Any], horizon: Any) -> None:
        # With more states, the limit on size applies to each distinct term instead.
        admit = supported.admit if len(network.states) == 2 else supported.SupportCheck().admit
        formulas = {name: _formula(admit, network, name, value) for name, value in sorted(traced.items())}
        means = {name: symbols.mean(k) for k, name in enumerate(network.means, 1)}
        defaults, names = bind(declared, dict.fromkeys(formulas.values()), means)
        renamed = (substitution if len(network.states) == 2 else renaming)(names)
        formulas = dict(zip(formulas, map(renamed, formulas.values()), strict=True))
        for name in (name for name in formulas if means and name.startswith(("mean", "low", "high", "discount"))):
            if formulas[name].has(*means.values()):
                raise ModelError(f"{label(name, network)} holds a mean. Only costs, rates and the potential may.")
        if means and len(network.states) == 2:
            spelt_out = substitution({mean: formulas[mean.name] for mean in means.values()})
            formulas = {name: spelt_out(formula) for name, formula in formulas.items()}
        if formulas["discount"].has(t):
            raise ModelError("The discount must be constant. Put a discount factor that varies in time in the cost.")
        try:
            object.__setattr__(self, "horizon", number("The horizon", horizon, "positive", failure=ValueError))
        except ValueError as error:
            raise ModelError(f"{error} To vary it, pass `horizon` to the solver.") from None
        object.__setattr__(self, "formulas", formulas)
        object.__setattr__(self, "parameters", defaults)
        object.__setattr__(self, "network", network)


def label(name: str, network: Network) -> str:
    """Return how a message refers to the formula `name`."""
    kind, _, count = name.partition("_")
    words = {"low": "low bound", "high": "high bound", "terminal": "terminal cost"}.get(kind, kind)
    if not count or kind == "mean":
        return f"The {words} {network.means[int(count) - 1]}" if count else f"The {words}"
    return f"The {words} of {(network.state if kind in ('cost', 'terminal') else network.owner)(int(count) - 1)}"


def state_of(name: str, network: Network) -> int | None:
    """Return the place of the state whose controls the formula `name` may hold."""
    kind, _, count = name.partition("_")
    return int(count) - 1 if kind == "cost" else int(network.links[int(count) - 1, 0]) if kind == "rate" else None


def as_text(model: Model) -> dict[str, str]:
    """Return the formulas, for the record. Of a large model, only the first few of each kind that are short."""
    network, texts = model.network, {}
    for name, formula in model.formulas.items():
        if len(network.states) == 2:
            texts[name] = str(formula)
        elif int(name.partition("_")[2] or 0) <= _WRITTEN and len(formula.args) <= _LONGEST:
            state = state_of(name, network)
            own = {x: sp.Symbol(symbols.written(x, network, state)) for x in formula.free_symbols if symbols.kind_of(x)}
            texts[name] = str(substitution(own)(formula))
    return texts if "cost_1" in texts else {"cost_1": "..."} | texts


def _values_of_means(means: Any) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in [] if means is None else entries("means", means, "{K: lambda i: wealth[i]}", ModelError):
        if not isinstance(key, str | sp.Symbol) or isinstance(key, Unknown) or name_of(key) in (*values, "t"):
            raise ModelError(f"The key {brief(key)} of `means` must be a SymPy symbol of its own, or the name of one.")
        values[name_of(key)] = value
    return values


def _value(signature: str, given: Any, *arguments: object) -> Any:
    return call(signature, given, *arguments) if callable(given) and not _is_constant(given) else given


def _for_each_state(
    name: str, signature: str, given: Any, network: Network, written: list[Any], *more: object
) -> list[Any]:
    """Return the value in each state, from a function of the state, a table by state, or one value for all."""

    def default(place: int) -> Any:
        return given[written[place]]

    table = None
    if not callable(given):
        missing = default if hasattr(given, "__missing__") else None
        table = network.labels.read(f"`{name}`", given, ModelError, missing, allows_others=True)
        if table is None and np.ndim(given) == 1 and len(given) == len(written):
            table = list(given)
    return [_value(name + signature, given, i, *more) for i in written] if table is None else table


def _is_constant(given: Any) -> bool:
    return isinstance(given, sp.Basic) and not isinstance(given, sp.Lambda)


def _pair(bounds: Any) -> tuple[Any, Any]:
    try:
        low, high = bounds
    except (TypeError, ValueError):
        raise ModelError(f"`bounds` must give a pair (low, high), such as (0, sp.oo), not {brief(bounds)}.") from None
    return -sp.oo if low is None else low, sp.oo if high is None else high


def _formula(admit: Callable[[str, sp.Expr], sp.Expr], network: Network, name: str, value: Any) -> sp.Expr:
    formula = expression(label(name, network), value)
    if name.startswith(("low", "high")) and formula in (sp.oo, -sp.oo):
        return formula
    return admit(label(name, network), formula)
