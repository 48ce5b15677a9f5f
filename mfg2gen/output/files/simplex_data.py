"""Solutions on the simplex as xarray Datasets and tables, and back, by label."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.output.files import netcdf, path_data
from mfg2gen.output.files.datasets import RECORDS, dataset, in_order, records_in, refuse_gaps, values_of
from mfg2gen.records import lattice
from mfg2gen.records.network import Network
from mfg2gen.records.results import GridResult, Policy
from mfg2gen.records.settings import ON_THE_SIMPLEX

if TYPE_CHECKING:
    import xarray

KIND = "solution on the simplex"
LONG_NAMES = path_data.LONG_NAMES | {"nodes": "shares at the node", "Psi": "potential, whose slopes are those of U"}


def dimensions(name: str) -> list[str]:
    return ["t", "node", *([path_data.AXES[name]] if name in path_data.AXES else [])]


def coordinates(network: Network, n: int) -> dict[str, Any]:
    nodes = lattice.counts(len(network.states), n) / n
    labels = {axis: names for axis, names in path_data.coordinates(network).items() if axis != "mean"}
    return labels | {"node": np.arange(len(nodes)), "nodes": (("node", "state"), nodes)}


def _arrays(result: GridResult, policy: Policy | None) -> dict[str, Array]:
    return result.fields | (policy._asdict() if policy else {})


def of_solution(result: GridResult, policy: Policy | None) -> "xarray.Dataset":
    variables = {name: (dimensions(name), values) for name, values in _arrays(result, policy).items()}
    records = {name: getattr(result, name) for name in RECORDS} | {"network": result.network.dump()}
    axes = {"t": result.t.copy(), **coordinates(result.network, result.settings["n"])}
    return dataset(variables, axes, netcdf.attributes(KIND, result.formulation, **records), LONG_NAMES)


def solution_in(data: "xarray.Dataset") -> tuple[GridResult, Policy | None]:
    formulation, records = ON_THE_SIMPLEX[data.attrs["formulation"]], records_in(data)
    network = Network.restore(json.loads(data.attrs["network"]))
    axes = coordinates(network, records["settings"]["n"])
    data = path_data.in_the_order_of(network, in_order(data, "t", "node"))
    nodes, t = values_of(data, "nodes", "node", "state"), data["t"].values
    if not np.array_equal(nodes, axes["nodes"][1]) or t[0] < 0 or t[-1] > records["settings"]["horizon"]:
        raise ValueError("it lacks some nodes, or its coordinates are not those of the run")
    fields = {name: values_of(data, name, *dimensions(name)) for name in formulation.fields}
    refuse_gaps([fields[formulation.fields[-1]]])
    has_policy = all(name in data for name in Policy._fields)
    policy = Policy(*(values_of(data, name, *dimensions(name)) for name in Policy._fields)) if has_policy else None
    return GridResult(formulation.name, t, nodes, fields, **records, network=network), policy


def columns(result: GridResult, policy: Policy | None) -> dict[str, Array]:
    """Each of shape (len(t), nodes)."""
    labels, shape = path_data.coordinates(result.network), (len(result.t), *result.grid.shape)
    found = {"t": np.broadcast_to(result.t[:, None], shape[:2])}
    for name, values in ({"theta": np.broadcast_to(result.grid, shape)} | _arrays(result, policy)).items():
        if values.ndim == 2:
            found[name] = values
        else:
            found |= {f"{name}_{label}": values[..., k] for k, label in enumerate(labels[path_data.AXES[name]])}
    return found
