"""A game of two states as the kernels on its line see it."""

import copy
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from mfg2gen.analysis import calendar
from mfg2gen.analysis.calendar import Calendar
from mfg2gen.analysis.line import ANY_GAINS, LineFormulas
from mfg2gen.base.arrays import Array
from mfg2gen.base.inputs import described
from mfg2gen.base.lazy import cached_property
from mfg2gen.kernels.declarations import Insets, field_names
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.line import ends, quadrature
from mfg2gen.solving.line.audit import GAINS_IN_AN_EXTENT, Audit, NoPotential, bottomless_end
from mfg2gen.solving.line.ends import End
from mfg2gen.solving.line.functions import Functions

Value = TypeVar("Value")

_NO_INSETS = [0.0] * len(field_names(Insets))


class Line:
    """This is a game of two states on its line. Whatever takes time to find out is found on first use, and kept.

    It holds no reference to its game, so that its curves of characteristics are freed as soon as the game is.
    """

    def __init__(self, game: Game) -> None:
        assert game.model.source.facts is not None
        self.model, self.facts, self.analysis = game.model, game.model.source.facts, game.analysis
        self.parameters, self.horizon, self.rates_jump = game.parameters, game.horizon, game.rates_jump
        self.kernels, self.path_kernels = game.model.line_kernels
        self._known: dict[str, Any] = {}

    def describe(self) -> str:
        return described(self.parameters, self.horizon)

    def remember(self, name: str, find: Callable[["Line"], Value]) -> Value:
        if name not in self._known:
            self._known[name] = find(self)
        result: Value = self._known[name]
        return result

    @cached_property
    def formulas(self) -> LineFormulas:
        assert self.analysis.line is not None
        return self.analysis.line

    @cached_property
    def calendar(self) -> Calendar:
        return self.analysis.calendar_for_steps if self.facts.timed else calendar.blank(self.horizon)

    # The compiled functions

    def functions(self, at_poles: float = 0.0) -> Functions:
        """Return the compiled functions.

        An end where the functions have a limit takes it. One where they are infinite moves in by `at_poles`.
        """
        left, right = self._ends
        return self._with_insets(at_poles if left.is_pole else left.inset, at_poles if right.is_pole else right.inset)

    def on_grid(self, n: int) -> Functions:
        """Return the functions as the grid schemes see them: an infinite end moves in by half a cell."""
        return self.functions(0.5 / max(n, 2))

    def prepare_for_grids(self) -> None:
        """Raise whatever error setting up any run would."""
        self._p, self._ends, self.calendar  # noqa: B018, since each is found on first use.

    def on_paths(self) -> Functions:
        return self.functions(self.pole_inset)

    def is_a_pole(self, zeta: float) -> bool:
        """Tell whether this share is an end of [0, 1] at which the model is infinite."""
        return zeta in (0, 1) and self._ends[int(zeta)].is_pole

    @property
    def pole_inset(self) -> float:
        """This says how far inside an infinite end paths see the model. It is 0 if there is no such end."""
        return max((end.inset for end in self._ends if end.is_pole), default=0.0)

    @cached_property
    def _ends(self) -> list[End]:
        if not self.facts.clamps_shares:
            return [End(0.0)] * 2
        return [ends.examine(end, self.formulas, lambda inset: self._with_insets(inset, inset)) for end in (0.0, 1.0)]

    def _with_insets(self, left: float, right: float) -> Functions:
        if not left and not right:
            return Functions(self.kernels, self._p, self.horizon)
        p, start = self._p.copy(), len(self.parameters) + len(self.facts.constants)
        p[start], p[start + 1] = left, right
        return Functions(self.kernels, p, self.horizon)

    @cached_property
    def _p(self) -> Array:
        p = self.parameters.block(*self.facts.constants, *_NO_INSETS)
        if not self.facts.integrals:
            return p
        return quadrature.with_tables(Functions(self.kernels, p, self.horizon), self.facts.integrals, self.formulas)

    # The claim that there is a potential

    @cached_property
    def no_potential(self) -> str:
        """This says why the game has no potential, at these values; empty if it has one."""
        if self.facts.no_potential or (self.facts.potential_is_proved and self.facts.potential_is_polynomial):
            return self.facts.no_potential
        return self._audit().anywhere(np.zeros(1) if self.facts.separable else ANY_GAINS)

    @cached_property
    def no_least_potential(self) -> str:
        """This says why `potential` would select nothing, although the game has one; empty if it does select."""
        if self.no_potential or not self.facts.clamps_shares or self.facts.potential_is_polynomial:
            return ""
        return bottomless_end(self.formulas, self._with_insets(0, 0))

    def confirm_potential(self, w: Array, zeta: Array, t: Array, extent: tuple[float, float] | None = None) -> None:
        """Raise NoPotential unless H̃ generates the game at these points of a run, and over its `extent` of w."""
        if self.no_potential or self.facts.separable:  # Then w does not matter, and the audit above was complete.
            return
        defect = self._audit().at(w, zeta, t)
        if not defect and extent is not None:
            defect = self._audit().anywhere(np.linspace(*extent, GAINS_IN_AN_EXTENT))
        if defect:
            raise NoPotential(defect)

    def answer(self, question: Callable[["Line"], Value]) -> Value:
        """Ask again, of a game without a potential, if the answer's own values show that it has none."""
        try:
            return question(self)
        except NoPotential as refutation:
            twin = copy.copy(self)
            twin.no_potential, twin._known = str(refutation), {}
            return question(twin)

    def _audit(self) -> Audit:
        return Audit(self.formulas, self.on_paths(), self.facts.potential_is_proved)
