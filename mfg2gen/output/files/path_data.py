"""Paths as xarray Datasets, and back, by label."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mfg2gen.output.files import netcdf
from mfg2gen.output.files.datasets import dataset, in_order, records_in, values_of
from mfg2gen.records.labels import name_of_move, name_of_state, names_of_moves
from mfg2gen.records.network import Network
from mfg2gen.records.results import Path, Plan

if TYPE_CHECKING:
    import xarray

AXES = {"theta": "state", "U": "state", "controls": "move", "rates": "move", "means": "mean", "taxes": "state"}
"""The second axis of each array."""

LONG_NAMES = {
    "theta": "share of players",
    "U": "value",
    "controls": "optimal control",
    "rates": "rate of the move",
    "taxes": "tax per unit of time",
    "cost": "expected cost of the population",
}

_RECORDS = ("parameters", "formulas", "warnings")
_OF_TWO_STATES, _NUMBERS = ("zeta", "w", "U1", "U2"), ("cost", "potential", "exploitability", "error")


def coordinates(network: Network) -> dict[str, Any]:
    """States keep their labels if those are all numbers, and are otherwise named, as the moves are."""
    are_numbers = all(isinstance(x, int | float) for x in network.states)
    states = list(network.states) if are_numbers else list(map(name_of_state, network.states))
    found = {"state": states, "move": names_of_moves(network.moves), "mean": list(network.means)}
    return {axis: labels for axis, labels in found.items() if labels}


def arrays_of(result: Any) -> dict[str, Any]:
    """Those of AXES that it has."""
    found = {name: getattr(result, name) for name in AXES if name != "means" and hasattr(result, name)}
    return found | ({"means": np.stack(list(result.means.values()), axis=-1)} if result.means else {})


def of_path(path: Path) -> "xarray.Dataset":
    variables: dict[str, Any] = {name: (("t", AXES[name]), values) for name, values in arrays_of(path).items()}
    variables |= {name: ("t", getattr(path, name)) for name in _OF_TWO_STATES if len(path.states) == 2}
    variables |= {name: np.float64(getattr(path, name)) for name in _NUMBERS}  # None becomes NaN.
    records = {name: getattr(path, name) for name in _RECORDS}
    records |= {"network": path.network.dump(), "is_endless": path.is_endless}
    if is_a_plan := isinstance(path, Plan):
        variables["terminal_taxes"], records["completeness"] = ("state", path.terminal_taxes), path.completeness
    attrs = netcdf.attributes("optimum" if is_a_plan else "equilibrium", "characteristics", **records)
    return dataset(variables, {"t": path.t.copy(), **coordinates(path.network)}, attrs, LONG_NAMES)


def of_paths(members: Sequence[Path], warnings: Sequence[str], completeness: str) -> "xarray.Dataset":
    """Each path has times of its own, so they are a coordinate over (equilibrium, point), padded with NaN."""
    import xarray

    parts = [of_path(path).reset_index("t").rename_dims(t="point") for path in members]
    longest = max(part.sizes["point"] for part in parts)
    padded = [part.pad(point=(0, longest - part.sizes["point"]), keep_attrs=True) for part in parts]
    data = xarray.concat(padded, "equilibrium", data_vars="all", coords=["t"], compat="equals", join="exact")
    data.attrs = parts[0].attrs | netcdf.attributes(
        "equilibria", "characteristics", warnings=warnings, completeness=completeness
    )
    return data.assign_coords(equilibrium=np.arange(len(members)))


def in_the_order_of(network: Network, data: "xarray.Dataset") -> "xarray.Dataset":
    """Return the data with its states, moves and means in the network's order, whatever theirs has become."""
    wanted = {axis: labels for axis, labels in coordinates(network).items() if axis != "mean" or axis in data.dims}
    if list(data["move"].values) == list(map(name_of_move, network.moves)):  # In format 2, two may have one name.
        data = data.assign_coords(move=wanted["move"])
    return data.sel(wanted)


def arrays_in(data: "xarray.Dataset", *axes: str) -> dict[str, Any]:
    """The fields that all results on a network have. `axes` come before the one in AXES."""
    network = Network.restore(json.loads(data.attrs["network"]))
    data = in_the_order_of(network, data)
    found: dict[str, Any] = {
        name: values_of(data, name, *axes, axis) for name, axis in AXES.items() if name != "means" and name in data
    }
    means: Any = values_of(data, "means", "mean", *axes) if network.means else []
    found |= {"network": network, "means": dict(zip(network.means, means, strict=True))}
    return found | records_in(data, _RECORDS)


def path_in(data: "xarray.Dataset") -> dict[str, Any]:
    """The fields of a Path."""
    if "point" in data.dims:
        data = data.isel(point=data["t"].notnull().values).swap_dims(point="t")
    data = in_order(data, "t")
    if "network" in data.attrs:
        fields = arrays_in(data, "t") | {"gain": values_of(data, "w", "t") if "w" in data else None}
    else:  # It has the arrays of two states alone.
        fields = Path.of_two_states(*(values_of(data, name, "t") for name in _OF_TWO_STATES))
        fields |= records_in(data, _RECORDS)
        fields |= {name: values_of(data.sel(state=[1, 2]), name, "t", "state") for name in ("controls", "rates")}
    fields |= {name: float(values_of(data, name)) for name in _NUMBERS if name in data}
    fields["is_endless"] = json.loads(data.attrs.get("is_endless", "false"))
    potential = float(values_of(data, "potential"))
    return fields | {"t": values_of(data, "t", "t"), "potential": None if np.isnan(potential) else potential}


def plan_in(data: "xarray.Dataset") -> dict[str, Any]:
    fields = path_in(data)
    final = values_of(data.sel(state=coordinates(fields["network"])["state"]), "terminal_taxes", "state")
    return fields | {"terminal_taxes": final, "completeness": json.loads(data.attrs["completeness"])}


def paths_in(data: "xarray.Dataset") -> list[Path]:
    data = in_order(data, "equilibrium")
    return [Path(**path_in(data.isel(equilibrium=k))) for k in range(data.sizes["equilibrium"])]
