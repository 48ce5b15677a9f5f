"""Equilibria, events and finite games."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from mfg2gen.base.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A path of the population, and the strategy that both produces it and is the best response to it."""

    t: Array = field(repr=False)
    zeta: Array = field(repr=False)
    w: Array = field(repr=False)
    U1: Array = field(repr=False)
    U2: Array = field(repr=False)
    rates: Array = field(repr=False)
    """Shape (len(t), 2): the rate from state 1 to 2, and from 2 to 1."""
    controls: Array = field(repr=False)
    """Shape (len(t), 2): α* in each state."""
    potential: float | None
    exploitability: float
    """The most that one player, in either state at t = 0, gains by a best response to the path."""

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw ζ(t)."""
        return Equilibria([self], []).plot(ax)


class Equilibria(list[Equilibrium]):
    """A list of equilibria, lowest potential first, with any `warnings` about the search."""

    def __init__(self, members: Iterable[Equilibrium], warnings: Iterable[str]) -> None:
        super().__init__(members)
        self.warnings = tuple(warnings)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw ζ(t) for each equilibrium."""
        from mfg2gen.output import plots

        return plots.equilibria(self, ax)


@dataclass(frozen=True)
class Event:
    time_to_go: float
    zeta: float

    def describe(self, horizon: float) -> str:
        return f"at ζ = {self.zeta:.4f}, t = {horizon - self.time_to_go:.6g} (time to go {self.time_to_go:.6g})"


@dataclass(frozen=True)
class Events:
    """Going back from t = T: the first loss of monotonicity before any shock, and the first shock. None if none."""

    monotonicity_loss: Event | None
    shock: Event | None
    horizon: float
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        loss, shock = self.monotonicity_loss, self.shock
        stays = "w stays monotone until the shock." if shock else "w stays monotone."
        return "\n".join([
            f"w loses monotonicity {loss.describe(self.horizon)}." if loss else stays,
            f"A shock forms {shock.describe(self.horizon)}." if shock else "No shock forms.",
        ])  # fmt: skip

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Mark the events in the (ζ, t) plane."""
        from mfg2gen.output import plots

        return plots.events(self, ax)


@dataclass(frozen=True, eq=False)
class FiniteGame:
    """The share of the n + 1 players in state 1, over time."""

    t: Array
    shares: Array
    """The n + 2 possible shares."""
    law: Array
    """Shape (len(t), n + 2): the probability of each share."""
    paths: Array
    """Shape (len(t), paths): sample paths of the share."""
    warnings: tuple[str, ...] = ()

    @property
    def mean(self) -> Array:
        return self.law @ self.shares

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the central 90% of the law, its mean, and the sample paths."""
        from mfg2gen.output import plots

        return plots.finite_game(self, ax)
