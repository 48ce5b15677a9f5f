"""Results as plain data. The classes in `mfg2gen.results` add the methods that draw, store, or solve again."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.errors import NeedsTwoStates
from mfg2gen.records.network import TWO_STATES, Labelled, Network
from mfg2gen.records.settings import FORMULATIONS


def read_any_release(result: object, state: dict[str, Any]) -> None:
    """Restore a result from its pickle. Those of the first two releases have no statistics."""
    vars(result).update({"statistics": {}} | state)


@dataclass(frozen=True, eq=False, repr=False)
class SolutionData(Labelled):
    formulation: str
    t: Array
    grid: Array
    """On the simplex it has a row of shares for each node."""
    fields: dict[str, Array]
    """Each of shape (len(t), len(grid)); but U on the simplex has a last axis for the state."""
    parameters: dict[str, float]
    settings: dict[str, Any]
    formulas: dict[str, str]
    warnings: tuple[str, ...]
    statistics: dict[str, int]
    network: Network = TWO_STATES

    @property
    def grid_name(self) -> str:
        return FORMULATIONS[self.formulation].grid if self.grid.ndim == 1 else "nodes"

    @property
    def has_grid_error(self) -> bool:
        """This says whether it comes from a scheme on the grid, and not from characteristics."""
        return "order" in self.settings

    @property
    def main_field(self) -> str:
        return next(name for name in ("w", "Z", "U", "Psi") if name in self.fields)


class Policy(NamedTuple):
    """This is what players do. The last axis is the move, or on the line the state that it leaves."""

    controls: Array
    rates: Array


UNIQUE, CONSISTENT, PARTIAL = "unique", "consistent", "partial"
"""How complete a list of equilibria is: by monotonicity; as far as the search can tell; or perhaps not."""


@dataclass(frozen=True, eq=False, repr=False)
class Path(Labelled):
    """This is a path of the population, and the strategy that both produces it and is the best response to it."""

    t: Array
    theta: Array
    """Shape (len(t), states), as is U."""
    U: Array
    rates: Array
    """Shape (len(t), moves), as are the controls."""
    controls: Array
    cost: float
    """The population's expected cost."""
    potential: float | None
    exploitability: float
    """The most that one player, in any state at t = 0, gains by a best response to the path."""
    error: float = np.nan
    """An estimate of the largest in theta and U."""
    network: Network = TWO_STATES
    means: dict[str, Array] = field(default_factory=dict)
    parameters: dict[str, float] | None = None
    formulas: dict[str, str] | None = None
    warnings: tuple[str, ...] = ()
    """Its own, and those of the search that found it."""
    is_endless: bool = False
    """Whether the horizon is infinite. The path then stays as it is at its last time."""
    gain: Array | None = None
    """For two states, w, if it has digits that U¹ − U² would lose."""
    method: str = ""
    statistics: dict[str, int] = field(default_factory=dict)

    @staticmethod
    def of_two_states(zeta: Array, w: Array, U1: Array, U2: Array) -> dict[str, Any]:
        """Return the fields that follow from these."""
        theta, U = np.column_stack([zeta, 1 - zeta]), np.column_stack([U1, U2])
        return {"theta": theta, "U": U, "gain": w, "cost": float(theta[0] @ U[0]), "means": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Read a pickle of any release.

        A pickle of the first release has the arrays of two states, and none of the fields that have a default.
        """
        if "zeta" in state:
            state = self.of_two_states(*(state.pop(name) for name in ("zeta", "w", "U1", "U2"))) | state
        read_any_release(self, state)

    def _column(self, name: str, values: Array, k: int) -> Array:
        if len(self.states) != 2:
            raise NeedsTwoStates(
                f"`{name}` needs two states, and this path has {len(self.states)}. Use `theta` and `U`."
            )
        return values[:, k]

    @property
    def zeta(self) -> Array:
        return self._column("zeta", self.theta, 0)

    @property
    def w(self) -> Array:
        return self._column("w", self.U, 0) - self.U2 if self.gain is None else self.gain

    @property
    def U1(self) -> Array:
        return self._column("U1", self.U, 0)

    @property
    def U2(self) -> Array:
        return self._column("U2", self.U, 1)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OptimumData(Path):
    """This is the planner's path.

    It is an equilibrium of the game with its taxes, to which U and the exploitability belong.
    """

    taxes: Array
    """Shape (len(t), states): what each pays per unit of time, on top of its cost."""
    terminal_taxes: Array
    completeness: str
    """That of the list of candidates, of which it is the cheapest."""


@dataclass(frozen=True)
class Event:
    time_to_go: float
    zeta: float

    def describe(self, horizon: float) -> str:
        return f"at ζ = {self.zeta:.4f}, t = {horizon - self.time_to_go:.6g} (time to go {self.time_to_go:.6g})"


@dataclass(frozen=True)
class EventsData:
    """These are the first loss of monotonicity before any shock, and the first shock, going back from t = T."""

    monotonicity_loss: Event | None
    shock: Event | None
    horizon: float
    warnings: tuple[str, ...]
    method: str = field(default="", compare=False)
    statistics: dict[str, int] = field(default_factory=dict, compare=False)

    __setstate__ = read_any_release


@dataclass(frozen=True, eq=False, repr=False)
class FiniteGameData(Labelled):
    """These are the shares of the n + 1 players, over time.

    Two states have only that of the first, and so no last axis.
    """

    t: Array
    shares: Array
    """Shape (count, d): all that are possible."""
    law: Array
    """Shape (len(t), count): the probability of each."""
    paths: Array
    """Shape (len(t), paths, d): sample paths."""
    warnings: tuple[str, ...] = ()
    network: Network = TWO_STATES
    method: str = ""
    statistics: dict[str, int] = field(default_factory=dict)

    __setstate__ = read_any_release

    @property
    def mean(self) -> Array:
        return self.law @ self.shares

    @property
    def players(self) -> int:
        return len(self.shares) - 1 if self.shares.ndim == 1 else round(1 / self.shares[1, -2])

    def marginal(self, state: int) -> Array:
        """Return the law of the number of players in the state at this place, in the shape (len(t), players + 1)."""
        counts = np.rint(self.shares.reshape(len(self.shares), -1)[:, state] * self.players).astype(int)
        return np.array([np.bincount(counts, law) for law in self.law])
