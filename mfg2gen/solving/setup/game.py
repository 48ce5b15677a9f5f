"""One game: a model's kernels, with values for its parameters and its horizon."""

import copy
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mfg2gen.base.arrays import Array
from mfg2gen.errors import SolveError, unknown
from mfg2gen.formulas.graph import Formula
from mfg2gen.reading import admissible
from mfg2gen.reading.game_formulas import ANY_GAINS, PlainGame
from mfg2gen.records.source import Source
from mfg2gen.solving.setup import calendar, quadrature
from mfg2gen.solving.setup.audit import GAINS_IN_AN_EXTENT, Audit, NoPotential, bottomless_end
from mfg2gen.solving.setup.calendar import Calendar

# As in kernels/points.pxi.
TERMINAL, OPTIMUM, HAMILTONIAN, MOVE_1, MOVE_2, INVERSE, DISCOUNT, INTEGRAND = range(8)
_WIDTHS = {TERMINAL: 3, OPTIMUM: 6, MOVE_1: 9, MOVE_2: 9}
STEEP_GAP, MILD_GAP = 1e-6, 1e-100
_GAINS_AT_AN_END = np.array([-1e6, -1e2, -1e-2, -1e-6, 1e-6, 1e-2, 1e2, 1e6])
_TIMES_AT_AN_END = 256
_BLOCK = 2**15  # Points per call, so that Ctrl-C is seen.

Value = TypeVar("Value")


class Optimum(NamedTuple):
    m1: Array
    m2: Array
    h1: Array
    h2: Array
    a: Array
    b: Array


class MoveSample(NamedTuple):
    """One state's cost at some controls, its rate `gearing * m + base`, and its bounds."""

    effort: Array
    coupling: Array
    gearing: Array
    base: Array
    low: Array
    high: Array


class Functions:
    """The model's compiled functions of arrays. Results have their components along the first axis."""

    def __init__(self, kernels: ModuleType, p: Array, horizon: float) -> None:
        self.kernels, self.p, self.horizon = kernels, p, horizon

    def _evaluate(
        self, quantity: int, w: ArrayLike, zeta: ArrayLike, t: ArrayLike, m: ArrayLike = 0.0, other: Array | None = None
    ) -> Array:
        """`other` is 1 − ζ, if it is known to more digits than ζ gives."""
        coordinates = w, zeta, np.subtract(1, zeta) if other is None else other, t, m
        shape, width = np.broadcast(*coordinates).shape, _WIDTHS.get(quantity, 1)
        points = np.empty((*shape, len(coordinates)))
        for k, coordinate in enumerate(coordinates):
            points[..., k] = coordinate
        points = points.reshape(-1, len(coordinates))
        results = np.empty((len(points), width))
        for start in range(0, len(points), _BLOCK):
            block = points[start : start + _BLOCK]
            self.kernels.evaluate(quantity, self.p, block, results[start:], len(block), width)
        return results.T.reshape(width, *shape)

    def terminal(self, zeta: ArrayLike, other: Array | None = None) -> Array:
        """U¹, U² and Υ at t = T."""
        return self._evaluate(TERMINAL, 0.0, zeta, self.horizon, other=other)

    def terminal_gain(self, zeta: ArrayLike) -> Array:
        U1, U2, _ = self.terminal(zeta)
        return np.asarray(U1 - U2)

    def terminal_inverse(self, upsilon: ArrayLike) -> Array:
        return np.asarray(self._evaluate(INVERSE, upsilon, 0.5, self.horizon)[0])

    def optimum(self, w: ArrayLike, zeta: ArrayLike, t: ArrayLike, other: Array | None = None) -> Optimum:
        return Optimum(*self._evaluate(OPTIMUM, w, zeta, t, other=other))

    def hamiltonian(self, w: ArrayLike, zeta: ArrayLike, t: ArrayLike) -> Array:
        return np.asarray(self._evaluate(HAMILTONIAN, w, zeta, t)[0])

    def move(self, i: int, m: ArrayLike, zeta: ArrayLike, t: ArrayLike) -> MoveSample:
        return MoveSample(*self._evaluate(MOVE_1 + i - 1, 0.0, zeta, t, m)[2:-1])

    def integrand(self, j: int, zeta: ArrayLike, t: ArrayLike) -> Array:
        return np.asarray(self._evaluate(INTEGRAND + j, 0.0, zeta, t)[0])

    def discount(self) -> float:
        return float(self._evaluate(DISCOUNT, 0.0, 0.5, 0.0)[0])


class Instance:
    """Checks the values against the model's assumptions, and remembers what is dear to find out about the game."""

    def __init__(
        self,
        source: Source,
        kernels: ModuleType,
        graphs: Callable[[], Mapping[str, Formula]],
        parameters: Mapping[str, float],
        horizon: float,
    ) -> None:
        self.source, self.facts, self.kernels, self._graphs = source, source.facts, kernels, graphs
        self.parameters, self.horizon = parameters, horizon
        self.jumps = self.facts.jumps
        self._known: dict[str, Any] = {}
        defaults = {entry["name"]: entry["default"] for entry in source.model["parameters"]}
        moved = any(parameters[name] != defaults[name] for name in self.facts.constrained)
        if moved or (self.facts.timed_control and horizon != source.model["horizon"]):
            try:
                self.jumps = admissible.inspect(self.plain)
            except ValueError as error:
                raise SolveError(f"With {self.describe()}: {error}") from None
        self._p = np.array([*parameters.values(), 0.0, 0.0])
        if self.facts.integrals:
            integrand = Functions(kernels, self._p, horizon).integrand
            self._p = quadrature.with_tables(self._p, self.facts.integrals, self.plain, integrand, kernels.tabulate)

    @cached_property
    def plain(self) -> PlainGame:
        return PlainGame(self._graphs(), self.parameters.values(), self.horizon)

    @cached_property
    def calendar(self) -> Calendar:
        return calendar.of(self.plain) if self.facts.timed else calendar.blank(self.horizon)

    @cached_property
    def terrain(self) -> tuple[float, Array, Array, bool, bool]:
        """What the integrator of paths must not step over, as kernels/ode.pxi takes it."""
        jumps = len(self.plain.share_switches(self.plain.running)["zeta"]) > 0
        return self.horizon, self.calendar.spans, self.plain.in_share.knots[1:-1].copy(), jumps, self.path_gap > 0

    @cached_property
    def no_potential(self) -> str:
        """Why the game has no potential, at these values; empty if it has one."""
        if self.facts.no_potential or (self.facts.potential_is_proved and self.facts.potential_is_polynomial):
            return self.facts.no_potential
        return self._audit.anywhere(np.zeros(1) if self.facts.separable else ANY_GAINS)

    @cached_property
    def no_least_potential(self) -> str:
        """Why `potential` would select nothing, although the game has one; empty if it does select."""
        if self.no_potential or not self.facts.held or self.facts.potential_is_polynomial:
            return ""
        return bottomless_end(self.plain, self._with_insets(0, 0).hamiltonian)

    @property
    def _audit(self) -> Audit:
        functions = self.functions(self.path_gap)
        return Audit(self.plain, functions.hamiltonian, functions.optimum, self.facts.potential_is_proved)

    def confirm_potential(self, w: Array, zeta: Array, t: Array, extent: tuple[float, float] | None = None) -> None:
        """Raise NoPotential unless H̃ generates the game at these points of a run, and over its `extent` of w."""
        if self.no_potential or self.facts.separable:  # Then w does not matter, and the audit above was complete.
            return
        defect = self._audit.at(w, zeta, t)
        if not defect and extent is not None:
            defect = self._audit.anywhere(np.linspace(*extent, GAINS_IN_AN_EXTENT))
        if defect:
            raise NoPotential(defect)

    def answer(self, question: Callable[["Instance"], Value]) -> Value:
        """Ask again, of a game without a potential, if the answer's own values show that it has none."""
        try:
            return question(self)
        except NoPotential as refutation:
            twin = copy.copy(self)
            twin.no_potential, twin._known = str(refutation), {}
            return question(twin)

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

        A power draws paths into the end within a finite time, and their rates would be too high to integrate.
        """
        ends = [end for end, inset in enumerate(self._insets) if inset is None]
        with np.errstate(all="ignore"):
            steep = [
                np.abs(self._near(end, 1e-100)) > 1e4 * (self._typical(end) + np.abs(self._near(end, 1e-6)))
                for end in ends
            ]
        return 0.0 if not ends else STEEP_GAP if np.any(steep) else MILD_GAP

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
        point = (
            _GAINS_AT_AN_END[:, None],
            end,
            self.plain.probes(self.plain.running, ("t",), most=_TIMES_AT_AN_END)["t"],
        )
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
            noise = 1e-6 * (self._typical(end)[relevant] + np.abs(inside))
            # A formula such as (exp(θ) − 1) / θ loses every digit at a tiny θ, long after it has settled.
            settled = np.abs(near - inside) <= 10 * noise
            if (np.abs(tiny - tinier) <= 1e-3 * noise).all() and (~settled | (np.abs(tiny - near) <= noise)).all():
                return 1e-100
        return 1e-8 if settled.all() else None

    def _typical(self, end: float) -> Array:
        """The size of each of `_near`, in the model's own units."""
        return np.asarray(np.fmax(np.abs(self._near(end, 0.1)), np.abs(self._near(end, 0.4))))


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
