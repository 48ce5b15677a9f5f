"""Each kind of result from its Dataset.

A Dataset may have been sorted, transposed or cut since it was made. So it is read by label, and a ValueError says what
is amiss.
"""

import json
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.output.files import contents
from mfg2gen.output.files.schema import (
    BY_LABEL,
    ON_THE_LINE,
    STATES_ON_THE_LINE,
    VARIABLES,
    Variables,
    dimensions,
    labels_of,
    labels_on_the_simplex,
)
from mfg2gen.records.labels import name_of_move
from mfg2gen.records.long_run import Bifurcation, Branch, BranchesData, StationaryData
from mfg2gen.records.network import Network
from mfg2gen.records.results import Path, Policy, SolutionData
from mfg2gen.records.settings import FORMULATIONS, ON_THE_SIMPLEX

if TYPE_CHECKING:
    import xarray


class Reader:
    """It puts the states, moves and means of a Dataset in the order of its network."""

    def __init__(self, data: "xarray.Dataset", *axes: str) -> None:
        """Each of the `axes` is made a dimension, which must ascend without repeats once it is sorted."""
        for axis in axes:
            if axis not in data.coords:
                raise ValueError(f"it has no coordinate {axis}")
            data = (data if axis in data.dims else data.expand_dims(axis)).sortby(axis)
            if not len(data[axis]) or not (np.diff(data[axis].values.astype(float), prepend=-np.inf) > 0).all():
                raise ValueError(f"its values of {axis} are missing or repeated")
        self.data, self.axes, self.network = data, axes, Network.restore(json.loads(data.attrs.get("network", "null")))
        self.variables: Variables = VARIABLES if "network" in data.attrs else ON_THE_LINE
        if "network" in data.attrs:
            wanted = {axis: x for axis, x in labels_of(self.network).items() if axis != "mean" or axis in data.dims}
            if list(data["move"].values) == list(map(name_of_move, self.network.moves)):  # Two may have had one name.
                data = data.assign_coords(move=wanted["move"])
            self.data = data.sel(wanted)
        elif data.sizes.get("state") == len(STATES_ON_THE_LINE):
            self.data = data.sel(state=STATES_ON_THE_LINE)

    def array(self, name: str, *axes: str) -> Array:
        """Return a variable that runs along these axes, and its own."""
        wanted = dimensions(name, axes, self.variables)
        if set(self.data[name].dims) != set(wanted):
            raise ValueError(f"{name} has the dimensions {self.data[name].dims}, and needs {wanted}")
        return np.asarray(self.data[name].transpose(*wanted).values)

    def rows(self, name: str) -> Array:
        """Return a variable that has an entry for each row."""
        return self.array(name, *self.axes)

    def records(self, names: Iterable[str]) -> dict[str, Any]:
        found = {name: json.loads(self.data.attrs[name]) for name in names}
        return found | ({"warnings": tuple(found["warnings"])} if "warnings" in found else {})

    def how_it_was_found(self) -> dict[str, Any]:
        """Return the method and the statistics, if they were stored. A member of a list has its own."""
        found = self.records(name for name in contents.HOW_IT_WAS_FOUND if name in self.data.attrs)
        member = int(self.data["equilibrium"]) if "equilibrium" in self.data.coords else 0
        return {
            name: x[member] if isinstance(x, list) else x
            for name, x in found.items()
            if not isinstance(x, list) or member < len(x)
        }

    def by_label(self) -> dict[str, Any]:
        """Return the arrays that paths and stationary equilibria share."""
        found: dict[str, Any] = {name: self.rows(name) for name in BY_LABEL if name in self.data}
        means = np.moveaxis(found["means"], -1, 0) if self.network.means else []
        return found | {"means": dict(zip(self.network.means, means, strict=True))}

    def common(self) -> dict[str, Any]:
        """Return the records that they share."""
        return self.records(contents.COMMON_RECORDS) | self.how_it_was_found() | {"network": self.network}


def members(data: "xarray.Dataset") -> list["xarray.Dataset"]:
    """Return the part of a list that belongs to each equilibrium."""
    data = Reader(data, "equilibrium").data
    return [data.isel(equilibrium=k) for k in range(data.sizes["equilibrium"])]


def solution_in(data: "xarray.Dataset") -> tuple[SolutionData, Policy | None]:
    is_on_the_line = data.attrs["mfg2gen_kind"] != contents.ON_THE_SIMPLEX
    formulation = (FORMULATIONS if is_on_the_line else ON_THE_SIMPLEX)[data.attrs["formulation"]]
    read = Reader(data, "t", formulation.grid if is_on_the_line else "node")
    records, t = read.records(contents.GRID_RECORDS), read.array("t", "t")
    settings = records["settings"] = {
        name: tuple(x) if isinstance(x, list) else x for name, x in records["settings"].items()
    }
    grid = read.array(formulation.grid, read.axes[1])
    low, high = settings.get("upsilon_range") or (0, 1)
    if t[0] < 0 or t[-1] > settings["horizon"] or grid.min() < low or grid.max() > high:
        raise ValueError("its coordinates lie outside those of the run")
    if not is_on_the_line and not np.array_equal(grid, labels_on_the_simplex(read.network, settings["n"])["nodes"][1]):
        raise ValueError("it lacks some nodes, or its coordinates are not those of the run")

    fields = {name: read.rows(name) for name in formulation.fields}
    if any(np.isnan(values).any() for values in (fields.values() if formulation.orders else [fields["count"]])):
        raise ValueError("it has gaps, as a join of different grids would")
    has_policy = all(name in data for name in Policy._fields) and data.sizes.get("state") == len(read.network.states)
    policy = Policy(*map(read.rows, Policy._fields)) if has_policy else None
    return SolutionData(formulation.name, t, grid, fields, **records, network=read.network), policy


def path_in(data: "xarray.Dataset") -> dict[str, Any]:
    """Return the fields of a Path, or of a Plan."""
    if "point" in data.dims:
        data = data.isel(point=data["t"].notnull().values).swap_dims(point="t")
    read = Reader(data, "t")
    fields: dict[str, Any] = read.by_label() | read.common() | {"gain": read.rows("w") if "w" in data else None}
    if "network" not in data.attrs:  # It has the arrays of two states alone.
        fields |= Path.of_two_states(*map(read.rows, contents.ARRAYS_OF_TWO_STATES))
    fields |= {name: float(read.array(name)) for name in contents.NUMBERS_OF_A_PATH if name in data}
    if data.attrs["mfg2gen_kind"] == "optimum":
        fields |= {"terminal_taxes": read.array("terminal_taxes"), **read.records(["completeness"])}
    is_endless, potential = json.loads(data.attrs.get("is_endless", "false")), fields["potential"]
    return fields | {
        "t": read.rows("t"),
        "is_endless": is_endless,
        "potential": None if np.isnan(potential) else potential,
    }


def stationary_in(data: "xarray.Dataset") -> StationaryData:
    read, eigenvalues = Reader(data), None
    if "stability" in data:
        eigenvalues = read.rows("eigenvalues_real").astype(complex)
        eigenvalues.imag = read.rows("eigenvalues_imag")
    fields = read.by_label()
    fields["means"] = {name: float(value) for name, value in fields["means"].items()}
    return StationaryData(
        **fields | read.common(),
        mean_cost=float(data["mean_cost"]),
        is_isolated=bool(data["is_isolated"]),
        known_eigenvalues=None if eigenvalues is None else np.sort_complex(eigenvalues),
        known_stability=str(data["stability"].item()) if "stability" in data else None,
    )


def diagram_in(data: "xarray.Dataset") -> BranchesData:
    whole, branches, found = Reader(data, "point"), [], []
    for number in np.unique(data["branch"]):
        read = Reader(data.isel(point=data["branch"].values == number), "point")
        own: dict[str, Any] = {"mean_cost": read.rows("mean_cost"), "stability": read.rows("stability").astype(str)}
        branches.append(Branch(read.rows("value"), **own, **read.by_label()))
    if "bifurcation_kind" in data:
        kinds, values, shares = (
            whole.array(f"bifurcation_{name}", "bifurcation") for name in ("kind", "value", "theta")
        )
        found = sorted(map(Bifurcation, kinds.tolist(), values.tolist(), shares), key=lambda x: x.value)
    return BranchesData(branches=branches, bifurcations=found, **whole.records(["parameter"]), **whole.common())
