"""The variables that results have, and the one form from which their Datasets and their tables are made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mfg2gen.output.files import netcdf
from mfg2gen.records import lattice
from mfg2gen.records.labels import name_of_state, names_of_moves
from mfg2gen.records.network import Network

if TYPE_CHECKING:
    import xarray


class Variable(NamedTuple):
    long_name: str = ""
    axis: str = ""
    """This is its own last axis, if it has a value for each state, move or mean."""


Variables = Mapping[str, Variable]

OF_TWO_STATES = {
    "t": Variable("time"),
    "zeta": Variable("share of players in state 1"),
    "upsilon": Variable("dual variable, in the place of w"),
    "U1": Variable("value in state 1"),
    "U2": Variable("value in state 2"),
    "w": Variable("difference of values, U1 - U2"),
    "Upsilon": Variable("potential, whose slope is w"),
    "Z": Variable("inverse of w"),
    "Phi": Variable("dual potential, whose slope is Z"),
    "count": Variable("number of equilibria that start here"),
}
BY_LABEL = {
    "theta": Variable("share of players", "state"),
    "U": Variable("value", "state"),
    "controls": Variable("optimal control", "move"),
    "rates": Variable("rate of the move", "move"),
    "taxes": Variable("tax per unit of time", "state"),
    "means": Variable(axis="mean"),
}
"""These are the arrays of paths and of stationary equilibria, in the order of a table's columns."""
VARIABLES = {
    **OF_TWO_STATES,
    **BY_LABEL,
    "nodes": Variable("shares at the node", "state"),
    "Psi": Variable("potential, whose slopes are those of U"),
    "cost": Variable("expected cost of the population"),
    "mean_cost": Variable("cost of the population per unit of time"),
    "terminal_taxes": Variable(axis="state"),
    "bifurcation_theta": Variable(axis="state"),
    "eigenvalues_real": Variable(axis="mode"),
    "eigenvalues_imag": Variable(axis="mode"),
}
ON_THE_LINE = VARIABLES | {
    "controls": Variable("optimal control in each state", "state"),
    "rates": Variable("rate of leaving each state", "state"),
}
STATES_ON_THE_LINE = [1, 2]


def dimensions(name: str, axes: Sequence[str], variables: Variables = VARIABLES) -> tuple[str, ...]:
    """Return the dimensions of a variable that runs along these axes."""
    own = variables.get(name, Variable()).axis
    return (*axes, own) if own else tuple(axes)


def labels_of(network: Network) -> dict[str, Any]:
    """Return the coordinates of the states, moves and means. States keep their labels only if those are all numbers."""
    are_numbers = all(isinstance(x, int | float) for x in network.states)
    states = list(network.states) if are_numbers else list(map(name_of_state, network.states))
    found = {"state": states, "move": names_of_moves(network.moves), "mean": list(network.means)}
    return {axis: labels for axis, labels in found.items() if labels}


def labels_on_the_simplex(network: Network, n: int) -> dict[str, Any]:
    """Return the coordinates of a grid on the simplex."""
    nodes, labels = lattice.counts(len(network.states), n) / n, labels_of(network)
    labels.pop("mean", None)
    return labels | {"node": np.arange(len(nodes)), "nodes": (("node", "state"), nodes)}


def arrays_of(result: Any) -> dict[str, Any]:
    """Return those arrays of BY_LABEL that a result has."""
    found = {name: getattr(result, name) for name in BY_LABEL if name != "means" and hasattr(result, name)}
    return found | ({"means": np.stack(list(result.means.values()), axis=-1)} if result.means else {})


def with_long_names(data: "xarray.Dataset", variables: Variables = VARIABLES) -> "xarray.Dataset":
    for name in map(str, data.variables):
        if long_name := variables.get(name, Variable()).long_name:
            data[name].attrs["long_name"] = long_name
    return data


@dataclass(kw_only=True)
class Contents:
    """This is a result as labelled arrays. Its rows run along some axes, such as the time and the node."""

    kind: str
    formulation: str
    records: dict[str, Any]
    """This is what is kept as JSON text among the attributes."""
    axes: tuple[str, ...]
    arrays: dict[str, Any]
    """These are the variables that have an entry for each row."""
    labels: dict[str, Any]
    """These are the coordinates, as xarray takes them."""
    others: dict[str, tuple[tuple[str, ...], Any]] = field(default_factory=dict)
    """These are the variables that run along other axes, each with those."""
    variables: Variables = field(default_factory=lambda: VARIABLES)
    headings: dict[str, str]
    """These are the columns of a table: the heading of each variable or coordinate that is shown."""
    suffixes: Sequence[Any] = ()
    """This is what follows the heading of a variable with an axis of its own. By default it is that axis's labels."""
    notes: list[str]
    """This is what a table says besides its parameters, formulas and warnings."""

    def dataset(self) -> "xarray.Dataset":
        """Return the Dataset. It shares no memory with the result."""
        import xarray

        along = {name: (self.axes, values) for name, values in self.arrays.items()} | self.others
        variables = {name: (dimensions(name, axes, self.variables), x) for name, (axes, x) in along.items()}
        attributes = netcdf.attributes(self.kind, self.formulation, **self.records)
        labels = {name: x if isinstance(x, tuple | list) else x.copy() for name, x in self.labels.items()}
        return with_long_names(xarray.Dataset(variables, labels, attributes).copy(deep=True), self.variables)

    def columns(self) -> dict[str, Any]:
        """Return the columns of the table. A variable with an axis of its own has one for each label, as theta_S."""
        shape = np.shape(next(iter(self.arrays.values())))[: len(self.axes)]
        found: dict[str, Any] = {}
        for name, heading in self.headings.items():
            values = np.asarray(self.arrays[name]) if name in self.arrays else self._on_every_row(name, shape)
            if own := self.variables.get(name, Variable()).axis:
                found |= {
                    f"{heading}_{label}": values[..., k] for k, label in enumerate(self.suffixes or self.labels[own])
                }
            else:
                found[heading] = values
        is_a_row = ~np.isnan(found["t"]) if "t" in found else np.ones(shape, bool)  # Shorter paths are padded.
        return {heading: values[is_a_row] for heading, values in found.items()}

    def _on_every_row(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        label = self.labels.get(name, (self.axes, np.full(shape, "")))  # What is not known has an empty column.
        dims, values = label if isinstance(label, tuple) else ((name,), label)
        spread = np.asarray(values)[tuple(slice(None) if axis in dims else None for axis in self.axes)]
        return np.broadcast_to(spread, shape + spread.shape[len(shape) :])
