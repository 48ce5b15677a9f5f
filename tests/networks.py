"""Games of many states for the tests, and a check of a path that uses nothing but the user's own functions."""

import json
from functools import cache
from types import SimpleNamespace

import numpy as np
import sympy as sp
from helpers import ROOT
from reference.many_states import MODELS

import mfg2gen
from mfg2gen import t

VALUES = json.loads((ROOT / "tests/reference/many_states.json").read_text())
MIXED_ARC = dict(
    cost=lambda i, theta, mu: theta[1] + mu[2] / 20 if i == 1 else theta[2],
    rate=lambda i, j, theta, mu: mu[j] if i == 1 else 0.3,
    bounds=(0, 1),
    terminal=0,
    horizon=4,
)


@cache
def reference(name):
    return mfg2gen.build(mfg2gen.Model(**MODELS[name]))


def build(**arguments):
    return mfg2gen.build(mfg2gen.Model(**arguments))


def effort(mu):
    return sum(m**2 for m in mu) / 2


def three(coupling=lambda i, theta: theta[i], cost=effort, **options):
    """The arguments of a separable game of three states."""
    defaults = {"states": 3, "terminal": lambda i, theta: i / 4, "horizon": 1}
    return {"cost": lambda i, theta, mu: cost(mu) + coupling(i, theta)} | defaults | options


class ByState(dict):
    def __iter__(self):
        return iter(self.values())


class Twin:
    """The formulas of a model on arrays, traced here and evaluated by `lambdify`."""

    def __init__(self, arguments, path):
        self.states, self.moves = states, moves = path.states, path.moves
        unknowns = sp.numbered_symbols("unknown_", real=True)  # For a Dummy, `lambdify` would build each formula again.
        theta = ByState({i: next(unknowns) for i in states})
        mu = {i: ByState({j: next(unknowns) for k, j in moves if k == i}) for i in states}
        known = {key: sp.sympify(path.parameters[str(key)]) for key in arguments.get("parameters", {})}
        means = {K: sum(theta[i] * value(i) for i in states) for K, value in arguments.get("means", {}).items()}
        means_at = sp.lambdify([t, *theta], [sp.sympify(mean).subs(known) for mean in means.values()])

        def called(name, default, *given):
            part = arguments.get(name, default)
            return part(*given) if callable(part) and not isinstance(part, sp.Basic) else part

        def compiled(formulas):
            formulas = [sp.sympify(sp.sympify(formula).xreplace(known)) for formula in formulas]
            function = sp.lambdify(
                [t, *theta, *means, *(mu[i][j] for i, j in moves)], formulas, ["scipy", "numpy"], docstring_limit=0
            )

            def on_arrays(times, shares, controls):
                with np.errstate(all="ignore"):
                    values = function(times, *shares.T, *means_at(times, *shares.T), *controls.T)
                    return np.column_stack(np.broadcast_arrays(times, *values)[1:])

            return on_arrays

        costs = [called("cost", 0, i, theta, mu[i]) for i in states]
        if "potential" in arguments and not sp.Tuple(*costs).has(*theta):
            costs = [
                cost + sp.diff(arguments["potential"](theta), theta[i]) for i, cost in zip(states, costs, strict=True)
            ]
        self.costs, self.terminal = compiled(costs), compiled([called("terminal", 0, i, theta) for i in states])
        self.rates = compiled([called("rate", mu[i][j], i, j, theta, mu[i]) for i, j in moves])
        self.bounds = [compiled([called("bounds", (0, sp.oo), *move)[k] for move in moves]) for k in (0, 1)]
        self.discount = float(sp.sympify(arguments.get("discount", 0)).subs(known))
        self.leaving, self.entering = (np.eye(len(states))[[states.index(move[k]) for move in moves]] for k in (0, 1))

    def drift(self, times, U, theta, controls):
        """h − ρU and g, for these controls."""
        rates, ways = self.rates(times, theta, controls), self.entering - self.leaving
        h = self.costs(times, theta, controls) + (rates * (U @ ways.T)) @ self.leaving
        return h - self.discount * U, (rates * (theta @ self.leaving.T)) @ ways


def confirm(arguments, solve, tolerance=1e-6):
    """Check that the path of solve(times=...) solves its equations, and that no control near or far does better."""
    path = solve(times=None)
    roots, weights = np.polynomial.legendre.leggauss(4)
    widths, twin = np.diff(path.t), Twin(arguments, path)
    times, place = np.unique(path.t[:-1, None] + widths[:, None] * (roots + 1) / 2, return_inverse=True)
    found = solve(times=times)  # Across a switch the times are so near that some are one double.
    inner = SimpleNamespace(**{name: getattr(found, name)[place.ravel()] for name in ("t", "U", "theta", "controls")})
    scale = np.ptp(path.U, axis=1).max() + 1e-3 * np.abs(path.U).max()
    controls = np.where(inner.controls == 0, 1e-300, inner.controls)
    h, g = twin.drift(inner.t, inner.U, inner.theta, controls)
    for found, drift, size in ((-path.U / scale, h / scale, "U"), (path.theta, g, "theta")):
        steps = widths[:, None] * (weights / 2 @ drift.reshape(len(widths), 4, -1))
        assert np.abs(np.diff(found, axis=0) - steps).max() < tolerance, size
        assert np.abs(np.diff(found, axis=0) - steps).sum(axis=0).max() < 100 * tolerance, size
    assert (
        np.abs(twin.terminal(path.t[-1:], path.theta[-1:], path.controls[-1:]) - path.U[-1]).max() < tolerance * scale
    )
    random, (low, high) = np.random.default_rng(0), (bound(inner.t, inner.theta, controls) for bound in twin.bounds)
    assert (low <= inner.controls).all() and (inner.controls <= high).all()
    gains = np.zeros_like(h)
    for size in np.repeat([1, 1e-1, 1e-2, 1e-3], 6):
        step = size * np.abs(controls).max() * random.normal(size=low.shape) * random.integers(2, size=low.shape)
        gains = np.fmax(gains, h - twin.drift(inner.t, inner.U, inner.theta, np.clip(controls + step, low, high))[0])
    assert (np.repeat(widths, 4) / 4 @ gains).max() < tolerance * scale
    assert path.exploitability < tolerance * scale
    return path
