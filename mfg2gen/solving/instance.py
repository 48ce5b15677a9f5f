"""One game: a model's kernels, with values for its parameters and its horizon."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mfg2gen import admissible
from mfg2gen.admissible import MoveSample
from mfg2gen.arrays import Array
from mfg2gen.errors import SolveError, unknown
from mfg2gen.source import Source

# As in kernels/points.pxi and kernels/quadrature.pxi.
TERMINAL, OPTIMUM, HAMILTONIAN, MOVE_1, MOVE_2, INVERSE, DISCOUNT = range(7)
_WIDTHS = (3, 6, 1, 9, 9, 1, 1)
_PANELS = 2048
STEEP_GAP = 1e-6
_BLOCK = 2**15  # Points per call, so that Ctrl-C is seen.

Value = TypeVar("Value")


class Optimum(NamedTuple):
    m1: Array
    m2: Array
    h1: Array
    h2: Array
    a: Array
    b: Array


class Functions:
    """The model's compiled functions of arrays. Results have their components along the first axis."""

    def __init__(self, kernels: ModuleType, p: Array, horizon: float) -> None:
        self.kernels, self.p, self.horizon = kernels, p, horizon

    def _evaluate(self, quantity: int, w: ArrayLike, zeta: ArrayLike, t: ArrayLike, m: ArrayLike = 0.0) -> Array:
        shape, width = np.broadcast(w, zeta, t, m).shape, _WIDTHS[quantity]
        points = np.empty((*shape, 4))
        points[..., 0], points[..., 1], points[..., 2], points[..., 3] = w, zeta, t, m
        points = points.reshape(-1, 4)
        results = np.empty((len(points), width))
        for start in range(0, len(points), _BLOCK):
            block = points[start : start + _BLOCK]
            self.kernels.evaluate(quantity, self.p, block, results[start:], len(block), width)
        return results.T.reshape(width, *shape)

    def terminal(self, zeta: ArrayLike) -> Array:
        """U¹, U² and Υ at t = T."""
        return self._evaluate(TERMINAL, 0.0, zeta, self.horizon)

    def terminal_gain(self, zeta: ArrayLike) -> Array:
        U1, U2, _ = self.terminal(zeta)
        return np.asarray(U1 - U2)

    def terminal_inverse(self, upsilon: ArrayLike) -> Array:
        return np.asarray(self._evaluate(INVERSE, upsilon, 0.5, self.horizon)[0])

    def optimum(self, w: ArrayLike, zeta: ArrayLike, t: ArrayLike) -> Optimum:
        return Optimum(*self._evaluate(OPTIMUM, w, zeta, t))

    def hamiltonian(self, w: ArrayLike, zeta: ArrayLike, t: ArrayLike) -> Array:
        return np.asarray(self._evaluate(HAMILTONIAN, w, zeta, t)[0])

    def move(self, i: int, m: ArrayLike, zeta: ArrayLike, t: ArrayLike) -> MoveSample:
        slope, curvature, effort, _, gearing, base, low, high, _ = self._evaluate(MOVE_1 + i - 1, 0.0, zeta, t, m)
        return MoveSample(effort, slope, curvature, gearing, base, low, high)

    def bracket_terms(self, w: Array, zeta: Array, t: Array) -> Array:
        """ζ ∂h̃₁/∂ζ and (1 − ζ) ∂h̃₂/∂ζ."""
        best = self.optimum(w, zeta, t)
        first, second = self._evaluate(MOVE_1, w, zeta, t, best.m1), self._evaluate(MOVE_2, w, zeta, t, best.m2)
        return np.stack([zeta * first[-1], (1 - zeta) * second[-1]])

    def discount(self) -> float:
        return float(self._evaluate(DISCOUNT, 0.0, 0.5, 0.0)[0])


class Instance:
    """Checks the values against the model's assumptions, and remembers what is dear to find out about the game."""

    def __init__(self, source: Source, kernels: ModuleType, parameters: Mapping[str, float], horizon: float) -> None:
        self.source, self.facts, self.kernels = source, source.facts, kernels
        self.parameters, self.horizon = parameters, horizon
        self.jumps, self.no_potential = self.facts.jumps, self.facts.no_potential
        self._known: dict[str, Any] = {}
        self._p = np.zeros(len(parameters) + 2 + self.facts.integrals * (_PANELS + 1))
        self._p[: len(parameters)] = list(parameters.values())
        if self.facts.integrals:
            kernels.tabulate(self._p)
        defaults = {entry["name"]: entry["default"] for entry in source.model["parameters"]}
        moved = any(parameters[name] != defaults[name] for name in self.facts.constrained)
        if moved or (self.facts.timed_control and horizon != source.model["horizon"]):
            self._inspect()

    def _inspect(self) -> None:
        functions = self._with_insets(0, 0)
        gain = functions.terminal_gain(admissible.SHARES)
        try:
            admissible.number("The discount", functions.discount(), ["nonnegative"])
            gains = {1: gain, 2: -gain}
            jumps = [admissible.inspect_move(i, partial(functions.move, i), gains[i], self.horizon) for i in gains]
        except ValueError as error:
            raise SolveError(f"With {self.describe()}: {error}") from None
        self.jumps = any(jumps)
        if not self.facts.separable and not self.no_potential:
            self.no_potential = admissible.potential_defect(functions.bracket_terms, self.horizon) or ""

    def describe(self) -> str:
        return ", ".join(f"{name} = {value:g}" for name, value in {**self.parameters, "T": self.horizon}.items())

    def remember(self, name: str, find: Callable[["Instance"], Value]) -> Value:
        if name not in self._known:
            self._known[name] = find(self)
        result: Value = self._known[name]
        return result

    def functions(self, gap: float = 0.0) -> Functions:
        """An end where the functions have a limit takes it. One where they are infinite moves in by `gap`."""
        return self._with_insets(*(gap if inset is None else inset for inset in self._insets))

    def on_grid(self, n: int) -> Functions:
        """The functions as the grid schemes see them: an infinite end moves in by half a cell."""
        return self.functions(gap=0.5 / max(n, 2))

    @cached_property
    def path_gap(self) -> float:
        """The `gap` for characteristics: 0 if nothing is infinite at an end, and tiny if only a logarithm is.

        A power of 1 − ζ would be too noisy to integrate so near to ζ = 1.
        """
        ends = [end for end, inset in enumerate(self._insets) if inset is None]
        with np.errstate(all="ignore"):
            steep = [np.abs(self._near(end, 1e-100)) > 1e4 * (1 + np.abs(self._near(end, 1e-6))) for end in ends]
        return 0.0 if not ends else STEEP_GAP if np.any(steep) else 1e-9

    def _with_insets(self, left: float, right: float) -> Functions:
        p = self._p.copy()
        p[len(self.parameters) : len(self.parameters) + 2] = left, right
        return Functions(self.kernels, p, self.horizon)

    @cached_property
    def _insets(self) -> tuple[float | None, float | None]:
        return (self._inset(0.0), self._inset(1.0)) if self.facts.held else (0.0, 0.0)

    def _near(self, end: float, inset: float) -> Array:
        """A sample of all the model's functions, just inside an end."""
        functions = self._with_insets(inset, inset)
        point = np.array([[-0.01], [0.01]]), end, self.horizon * np.array([1, 0.37])
        parts = (functions.terminal(end), functions.optimum(*point), functions.hamiltonian(*point))
        return np.concatenate([np.ravel(part) for part in parts])

    def _inset(self, end: float) -> float | None:
        """How far inside an end the formulas give their limit there, or None if there is no finite one."""
        values = partial(self._near, end)
        inside = values(1e-6)
        relevant = np.isfinite(inside)
        if np.isfinite(values(0)[relevant]).all():
            return 0.0
        inside, near, tiny, tinier = (v[relevant] for v in (inside, values(1e-8), values(1e-100), values(1e-150)))
        with np.errstate(invalid="ignore"):
            noise = 1e-6 * (1 + np.abs(inside))
            # A formula such as (exp(θ) − 1) / θ loses every digit at a tiny θ, long after it has settled.
            settled = np.abs(near - inside) < 10 * noise
            if (np.abs(tiny - tinier) < 1e-3 * noise).all() and (~settled | (np.abs(tiny - near) < noise)).all():
                return 1e-100
        return 1e-8 if settled.all() else None


def resolve(source: Source, given: Mapping[Any, Any] | None, horizon: Any) -> tuple[dict[str, float], float]:
    """Every parameter's value by name, and the horizon, with the defaults filled in."""
    declared = {entry["name"]: entry for entry in source.model["parameters"]}
    values = {name: entry["default"] for name, entry in declared.items()}
    if given is not None and not isinstance(given, Mapping):
        raise SolveError(f'`parameters` must map names to values, as in {{"kappa": 9}}, not {given!r}.')
    named = {name_of(key): value for key, value in (given or {}).items()}
    if len(named) < len(given or ()):
        raise SolveError("`parameters` gives one parameter twice, as a symbol and as a name. Keep one.")
    for name, value in named.items():
        if name not in declared:
            raise SolveError(unknown("parameter", name, declared))
        values[name] = checked(f"The parameter {name!r}", value, *declared[name]["assumptions"])
    return values, checked("The horizon", source.model["horizon"] if horizon is None else horizon, "positive")


def name_of(key: Any) -> str:
    """A parameter's name, from its symbol or from the name itself."""
    return str(getattr(key, "name", key))


def checked(name: str, value: Any, *assumptions: str) -> float:
    try:
        return admissible.number(name, value, assumptions)
    except ValueError as error:
        raise SolveError(str(error)) from None


def real_array(name: str, value: ArrayLike) -> Array:
    try:
        array = np.asarray(value)
        if array.dtype.kind in "cSUmM" or value is None:
            raise TypeError
        return array.astype(float, copy=False)
    except (TypeError, ValueError):
        raise SolveError(f"`{name}` must hold real numbers, not {value!r}.") from None
