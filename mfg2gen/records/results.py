"""Results as plain data. The classes in `mfg2gen.results` add the methods that draw, store, or solve again."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mfg2gen.base.arrays import Array
from mfg2gen.records.settings import FORMULATIONS


@dataclass(frozen=True, eq=False, repr=False)
class GridResult:
    formulation: str
    t: Array
    grid: Array
    fields: dict[str, Array]
    """Each of shape (len(t), len(grid))."""
    parameters: dict[str, float]
    settings: dict[str, Any]
    formulas: dict[str, str]
    warnings: tuple[str, ...]
    statistics: dict[str, int]

    @property
    def grid_name(self) -> str:
        return FORMULATIONS[self.formulation].grid

    @property
    def main_field(self) -> str:
        return "w" if "w" in self.fields else "Z"


class Policy(NamedTuple):
    """What players do. The last axis is the state: α* there, and the rate of leaving it."""

    controls: Array
    rates: Array


@dataclass(frozen=True, eq=False)
class Path:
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
    # A pickle of the first release has none of these.
    parameters: dict[str, float] | None = field(default=None, repr=False)
    formulas: dict[str, str] | None = field(default=None, repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)
    """Those of the search that found it."""


@dataclass(frozen=True)
class Event:
    time_to_go: float
    zeta: float

    def describe(self, horizon: float) -> str:
        return f"at ζ = {self.zeta:.4f}, t = {horizon - self.time_to_go:.6g} (time to go {self.time_to_go:.6g})"


@dataclass(frozen=True)
class FirstEvents:
    """Going back from t = T: the first loss of monotonicity before any shock, and the first shock. None if none."""

    monotonicity_loss: Event | None
    shock: Event | None
    horizon: float
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Play:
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
