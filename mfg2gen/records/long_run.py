"""The long run as plain data: stationary equilibria, and their branches along a parameter."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.records.network import Labelled, Network
from mfg2gen.records.results import read_any_release

KINDS = {"fold": "fold", "branch": "branch point", "hopf": "Hopf point"}
"""These are the kinds of bifurcation, in words."""


@dataclass(frozen=True, eq=False, repr=False)
class StationaryData(Labelled):
    """This is the data of a stationary equilibrium. `mfg2gen.Stationary` describes the fields."""

    theta: Array
    U: Array
    rates: Array
    controls: Array
    mean_cost: float
    is_isolated: bool
    known_eigenvalues: Array | None
    known_stability: str | None
    """Those of a large game are found only on request."""
    network: Network
    means: dict[str, float]
    parameters: dict[str, float]
    formulas: dict[str, str]
    warnings: tuple[str, ...]
    method: str = ""
    statistics: dict[str, int] = field(default_factory=dict)

    __setstate__ = read_any_release


@dataclass(frozen=True, eq=False, repr=False)
class Branch:
    """This is a curve of stationary equilibria. Each array has a row for each of its points.

    Attributes:
        values: The values of the parameter.
        theta: The shares.
        U: The values of the states.
        rates: The rates of the moves.
        controls: The optimal controls.
        mean_cost: The population's cost per unit of time.
        stability: Each point is "determinate" if one path leads here from each start nearby, and otherwise
            "indeterminate", "unstable" or "neutral".
        means: The values of each mean, by name.
    """

    values: Array
    theta: Array
    U: Array
    rates: Array
    controls: Array
    mean_cost: Array
    stability: np.ndarray
    means: dict[str, Array]

    def __repr__(self) -> str:
        return f"<Branch of {len(self.values)} points, from {self.values[0]:.6g} to {self.values[-1]:.6g}>"


@dataclass(frozen=True, eq=False)
class Bifurcation:
    """This is a point of a branch at which the number of stable eigenvalues changes.

    Attributes:
        kind: It is "fold", "branch" or "hopf".
        value: The value of the parameter.
        theta: The shares.
    """

    kind: str
    value: float
    theta: Array


class BranchesData(NamedTuple):
    parameter: str
    branches: list[Branch]
    bifurcations: list[Bifurcation]
    network: Network
    parameters: dict[str, float]
    """These are the values of the other parameters."""
    formulas: dict[str, str]
    warnings: tuple[str, ...]
    method: str = ""
    statistics: dict[str, int] = {}  # noqa: RUF012, since nothing changes it.


Diagram = BranchesData
"""Pickles of the second release know it by this name."""
