"""Stationary equilibria and branches as xarray Datasets, and back, by label."""

import json
from collections.abc import Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from mfg2gen.output.files import netcdf
from mfg2gen.output.files.datasets import dataset, in_order, values_of
from mfg2gen.output.files.path_data import AXES, LONG_NAMES, arrays_in, arrays_of, coordinates
from mfg2gen.records.long_run import Bifurcation, Branch, Diagram, Rest

if TYPE_CHECKING:
    import xarray

_NAMES = LONG_NAMES | {"mean_cost": "cost of the population per unit of time"}


def _attributes(kind: str, source: Rest | Diagram, warnings: Sequence[str], **more: Any) -> dict[str, Any]:
    records = {"parameters": source.parameters, "formulas": source.formulas, "warnings": warnings}
    return netcdf.attributes(kind, "stationary", network=source.network.dump(), **records, **more)


def of_rests(members: Sequence[Rest]) -> "xarray.Dataset":
    """NetCDF has no complex numbers, so the eigenvalues are in two parts."""
    arrays, along = [arrays_of(member) for member in members], "equilibrium"
    variables: dict[str, Any] = {name: ((along, AXES[name]), [x[name] for x in arrays]) for name in arrays[0]}
    variables |= {name: (along, [getattr(x, name) for x in members]) for name in ("mean_cost", "is_isolated")}
    labels = {along: np.arange(len(members)), **coordinates(members[0].network)}
    if all(member.known_eigenvalues is not None for member in members):
        found = np.array([member.known_eigenvalues for member in members])
        variables |= {f"eigenvalues_{part}": ((along, "mode"), getattr(found, part)) for part in ("real", "imag")}
        variables["stability"] = along, np.array([member.known_stability for member in members], object)
    warnings = [member.warnings for member in members]
    attrs = _attributes("stationary equilibria", members[0], list(dict.fromkeys(sum(warnings, ()))))
    return dataset(variables, labels, attrs, _NAMES)


def rests_in(data: "xarray.Dataset") -> list[Rest]:
    if "equilibrium" in data.dims:
        data = in_order(data, "equilibrium")
        return [rests_in(data.isel(equilibrium=k))[0] for k in range(data.sizes["equilibrium"])]
    fields, eigenvalues = arrays_in(data), None
    fields["means"] = {name: float(value) for name, value in fields["means"].items()}
    if "stability" in data:
        eigenvalues = values_of(data, "eigenvalues_real", "mode").astype(complex)
        eigenvalues.imag = values_of(data, "eigenvalues_imag", "mode")
    return [
        Rest(
            **fields,
            mean_cost=float(data["mean_cost"]),
            is_isolated=bool(data["is_isolated"]),
            known_eigenvalues=None if eigenvalues is None else np.sort_complex(eigenvalues),
            known_stability=str(data["stability"].item()) if "stability" in data else None,
        )
    ]


def joined(diagram: Diagram) -> SimpleNamespace:
    """The points of all the branches, one after another."""
    branches = diagram.branches
    names = [name for name in vars(branches[0]) if name != "means"]
    return SimpleNamespace(
        **{name: np.concatenate([getattr(branch, name) for branch in branches]) for name in names},
        means={name: np.concatenate([branch.means[name] for branch in branches]) for name in diagram.network.means},
        branch=np.repeat(np.arange(len(branches)), [len(branch.values) for branch in branches]),
        network=diagram.network,
    )


def of_diagram(diagram: Diagram) -> "xarray.Dataset":
    points, found, d = joined(diagram), diagram.bifurcations, len(diagram.network.states)
    variables: dict[str, Any] = {name: (("point", AXES[name]), x) for name, x in arrays_of(points).items()}
    variables |= {"mean_cost": ("point", points.mean_cost), "stability": ("point", points.stability.astype(object))}
    labels = {
        "point": np.arange(len(points.values)),
        "branch": ("point", points.branch),
        "value": ("point", points.values),
    }
    if found:
        variables["bifurcation_kind"] = "bifurcation", np.array([x.kind for x in found], object)
        variables["bifurcation_value"] = "bifurcation", [x.value for x in found]
        variables["bifurcation_theta"] = ("bifurcation", "state"), np.reshape([x.theta for x in found], (-1, d))
    attrs = _attributes("branches", diagram, diagram.warnings, parameter=diagram.parameter)
    return dataset(variables, labels | coordinates(diagram.network), attrs, _NAMES | {"value": diagram.parameter})


def diagram_in(data: "xarray.Dataset") -> Diagram:
    data, branches = in_order(data, "point"), []
    for number in np.unique(data["branch"]):
        own = data.isel(point=data["branch"].values == number)
        fields = arrays_in(own, "point")
        arrays = {name: fields[name] for name in AXES if name in fields}
        values, costs, verdicts = (values_of(own, name, "point") for name in ("value", "mean_cost", "stability"))
        branches.append(Branch(values, mean_cost=costs, stability=verdicts.astype(str), **arrays))
    found = []
    if "bifurcation_kind" in data:
        shares = values_of(
            data.sel(state=coordinates(fields["network"])["state"]), "bifurcation_theta", "bifurcation", "state"
        )
        kinds, places = (data[f"bifurcation_{name}"].values.tolist() for name in ("kind", "value"))
        found = sorted(map(Bifurcation, kinds, places, shares), key=lambda x: x.value)
    records = (fields[name] for name in ("network", "parameters", "formulas", "warnings"))
    return Diagram(json.loads(data.attrs["parameter"]), branches, found, *records)
