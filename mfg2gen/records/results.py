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
    """Each field has the shape (len(t), len(grid)), but U on the simplex has a last axis for the state."""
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
"""This says how complete a list of equilibria is: by monotonicity; as far as the search can tell; or perhaps not."""


@dataclass(frozen=True, eq=False, repr=False)
class Path(Labelled):
    """This is the data of an equilibrium. `mfg2gen.Equilibrium` describes the fields."""

    t: Array
    theta: Array
    U: Array
    rates: Array
    controls: Array
    cost: float
    potential: float | None
    exploitability: float
    error: float = np.nan
    network: Network = TWO_STATES
    means: dict[str, Array] = field(default_factory=dict)
    parameters: dict[str, float] | None = None
    formulas: dict[str, str] | None = None
    warnings: tuple[str, ...] = ()
    is_endless: bool = False
    gain: Array | None = None
    """With two states this is w, if it has digits that U¹ − U² would lose."""
    method: str = ""
    statistics: dict[str, int] = field(default_factory=dict)
    _edges: Array | None = None
    """These are those of the mesh that it was solved on, from which a guess starts. A file does not keep them."""

    @staticmethod
    def of_two_states(zeta: Array, w: Array, U1: Array, U2: Array) -> dict[str, Any]:
        """Convert the arrays of two states.

        Args:
            zeta: The share in the first state.
            w: The difference of the values, U¹ − U².
            U1: The value in the first state.
            U2: The value in the second.

        Returns:
            The fields of a path that follow from these.
        """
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
    """This is the data of an optimum. `mfg2gen.Optimum` describes the fields."""

    taxes: Array
    terminal_taxes: Array
    completeness: str


@dataclass(frozen=True)
class Event:
    """This is a point of the (ζ, t) plane at which something first happens.

    Attributes:
        time_to_go: The time T − t that is left.
        zeta: The share in the first state.
    """

    time_to_go: float
    zeta: float

    def describe(self, horizon: float) -> str:
        """Say where and when the event happens.

        Args:
            horizon: The horizon T.

        Returns:
            A phrase for a message.
        """
        return f"at ζ = {self.zeta:.4f}, t = {horizon - self.time_to_go:.6g} (time to go {self.time_to_go:.6g})"


@dataclass(frozen=True)
class EventsData:
    """This is the data of the events. `mfg2gen.Events` describes the fields."""

    monotonicity_loss: Event | None
    shock: Event | None
    horizon: float
    warnings: tuple[str, ...]
    method: str = field(default="", compare=False)
    statistics: dict[str, int] = field(default_factory=dict, compare=False)

    __setstate__ = read_any_release


@dataclass(frozen=True, eq=False, repr=False)
class FiniteGameData(Labelled):
    """This is the data of a finite game. `mfg2gen.FiniteGame` describes the fields."""

    t: Array
    shares: Array
    law: Array
    paths: Array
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
        """Find the law of the number of players in one state.

        Args:
            state: The place of the state in `states`, counting from 0.

        Returns:
            An array of shape (len(t), players + 1).
        """
        counts = np.rint(self.shares.reshape(len(self.shares), -1)[:, state] * self.players).astype(int)
        return np.array([np.bincount(counts, law) for law in self.law])
