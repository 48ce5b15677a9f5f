"""Solutions as xarray Datasets, and back.

A Dataset may have been sorted, transposed or cut since. So it is read by label, and a ValueError says what is amiss.
"""

import json
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.output.files import netcdf
from mfg2gen.records.results import GridResult, Policy
from mfg2gen.records.settings import FORMULATIONS

if TYPE_CHECKING:
    import xarray

STATES = [1, 2]

RECORDS = ("parameters", "settings", "formulas", "warnings", "statistics")
_LONG_NAMES = {"controls": "optimal control in each state", "rates": "rate of leaving each state"}


def dataset(
    variables: dict[str, Any], coordinates: dict[str, Any], attrs: dict[str, Any], long_names: dict[str, str]
) -> "xarray.Dataset":
    """It shares no memory with the result."""
    import xarray

    return netcdf.labelled(xarray.Dataset(variables, coordinates, attrs).copy(deep=True), **long_names)


def of_solution(result: GridResult, policy: Policy | None) -> "xarray.Dataset":
    axes: dict[str, Any] = {"t": result.t.copy(), result.grid_name: result.grid.copy()}
    variables = {name: (tuple(axes), values) for name, values in result.fields.items()}
    if policy is not None:
        axes["state"] = STATES
        variables |= {name: (tuple(axes), values) for name, values in policy._asdict().items()}
    records = {name: getattr(result, name) for name in RECORDS}
    return dataset(variables, axes, netcdf.attributes("solution", result.formulation, **records), _LONG_NAMES)


def in_order(data: "xarray.Dataset", *axes: str) -> "xarray.Dataset":
    """With each axis a dimension, ascending and without repeats."""
    for axis in axes:
        if axis not in data.coords:
            raise ValueError(f"it has no coordinate {axis}")
        data = (data if axis in data.dims else data.expand_dims(axis)).sortby(axis)
        if not len(data[axis]) or not (np.diff(data[axis].values.astype(float), prepend=-np.inf) > 0).all():
            raise ValueError(f"its values of {axis} are missing or repeated")
    return data


def values_of(data: "xarray.Dataset", name: str, *axes: str) -> Array:
    if set(data[name].dims) != set(axes):
        raise ValueError(f"{name} has the dimensions {data[name].dims}, and needs {axes}")
    return np.asarray(data[name].transpose(*axes).values)


def records_in(data: "xarray.Dataset", names: Iterable[str] = RECORDS) -> dict[str, Any]:
    records = {name: json.loads(data.attrs[name]) for name in names}
    return records | {"warnings": tuple(records["warnings"])}


def refuse_gaps(fields: Iterable[Array]) -> None:
    if any(np.isnan(values).any() for values in fields):
        raise ValueError("it has gaps, as a join of different grids would")


def solution_in(data: "xarray.Dataset") -> tuple[GridResult, Policy | None]:
    formulation = FORMULATIONS[data.attrs["formulation"]]
    axes, records = ("t", formulation.grid), records_in(data)
    records["settings"] = {name: tuple(x) if isinstance(x, list) else x for name, x in records["settings"].items()}
    data, settings = in_order(data, *axes), records["settings"]
    t, grid = (data[axis].values for axis in axes)
    low, high = settings.get("upsilon_range") or (0, 1)
    if t[0] < 0 or t[-1] > settings["horizon"] or grid[0] < low or grid[-1] > high:
        raise ValueError("its coordinates lie outside those of the run")
    fields = {name: values_of(data, name, *axes) for name in formulation.fields}
    refuse_gaps(fields.values() if formulation.orders else [fields["count"]])
    has_policy = all(name in data and data[name].sizes.get("state") == len(STATES) for name in Policy._fields)
    policy = (
        Policy(*(values_of(data.sel(state=STATES), name, *axes, "state") for name in Policy._fields))
        if has_policy
        else None
    )
    return GridResult(formulation.name, t, grid, fields, **records), policy
