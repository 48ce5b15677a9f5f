"""Solutions as xarray Datasets and NetCDF files. The metadata is JSON text, so reading it runs no code."""

import json
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mfg2gen import __version__
from mfg2gen.base.files import StrPath, replacing
from mfg2gen.errors import SolveError
from mfg2gen.results.solution import Solution
from mfg2gen.solving.settings import FORMULATIONS

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 1
LONG_NAMES = {
    "t": "time",
    "zeta": "share of players in state 1",
    "upsilon": "dual variable, in the place of w",
    "U1": "value in state 1",
    "U2": "value in state 2",
    "w": "difference of values, U1 - U2",
    "Upsilon": "potential, whose slope is w",
    "Z": "inverse of w",
    "Phi": "dual potential, whose slope is Z",
    "count": "number of equilibria that start here",
}
_RECORDS = ("parameters", "settings", "formulas", "warnings", "statistics")
_hdf5 = threading.Lock()  # The library beneath NetCDF is not safe on threads.


def attributes(kind: str, formulation: str, **records: Any) -> dict[str, Any]:
    header = {"mfg2gen_format": FORMAT_VERSION, "mfg2gen_kind": kind, "mfg2gen_version": __version__}
    texts = {name: json.dumps(record, ensure_ascii=False) for name, record in records.items()}
    return {**header, "formulation": formulation, **texts}


def labelled(data: "xarray.Dataset") -> "xarray.Dataset":
    for name in set(LONG_NAMES) & set(data.variables):
        data[name].attrs["long_name"] = LONG_NAMES[name]
    return data


def dataset(solution: Solution) -> "xarray.Dataset":
    import xarray

    axes = {"t": solution.t, solution._grid_name: solution._grid}
    attrs = attributes("solution", solution.formulation, **{name: getattr(solution, name) for name in _RECORDS})
    return labelled(xarray.Dataset({name: (tuple(axes), v) for name, v in solution.fields.items()}, axes, attrs))


def require_suffix(path: StrPath, others: str = "") -> None:
    if Path(path).suffix.lower() not in (".nc", ".nc4", ".netcdf"):
        raise SolveError(f"Cannot tell the format of {path}. End its name with .nc for NetCDF{others}.")


def save(solution: Solution, path: StrPath) -> None:
    require_suffix(path, ", or .csv for a table")
    write(dataset(solution), path)


def write(data: "xarray.Dataset", path: StrPath) -> None:
    checksums = {name: {"fletcher32": True} for name, v in data.variables.items() if v.dtype.kind in "fi" and v.ndim}
    with replacing(path) as scratch, _hdf5:
        try:
            data.to_netcdf(scratch, engine="netcdf4", encoding=checksums)
        except RuntimeError as error:  # Such as a full disk.
            raise OSError(str(error)) from error


def read(path: StrPath, kind: str) -> "xarray.Dataset":
    """The whole of a file that mfg2gen wrote, and that holds this kind of result."""
    import xarray

    if not Path(path).is_file():  # The NetCDF library would also fetch a URL.
        raise SolveError(f"There is no file {path}.")
    try:
        with _hdf5:
            data = xarray.load_dataset(Path(path).absolute(), engine="netcdf4", decode_times=False)
    except (OSError, RuntimeError, ValueError, AttributeError, KeyError) as error:
        raise SolveError(
            f"{path} is not a complete NetCDF file: it is truncated, damaged, or in another format ({error})."
        ) from error
    version = data.attrs.get("mfg2gen_format")
    if not isinstance(version, int | np.integer):
        raise SolveError(f"{path} is a NetCDF file that mfg2gen did not write. Open it with xarray.open_dataset.")
    if version > FORMAT_VERSION:
        raise SolveError(f"{path} is in format {version}, and this mfg2gen reads up to {FORMAT_VERSION}. Upgrade it.")
    if (found := data.attrs.get("mfg2gen_kind")) != kind:
        raise SolveError(f"{path} holds a {found}, not a {kind}. Open it with xarray.open_dataset.")
    return data


def load_solution(path: StrPath) -> Solution:
    """Read back a NetCDF file that `Solution.save` wrote."""
    data = read(path, "solution")
    try:
        formulation = FORMULATIONS[data.attrs["formulation"]]
        parameters, settings, formulas, warnings, statistics = (json.loads(data.attrs[name]) for name in _RECORDS)
        settings = {name: tuple(value) if isinstance(value, list) else value for name, value in settings.items()}
        fields = {name: data[name].transpose("t", formulation.grid).values for name in formulation.fields}
        t, grid = data["t"].values, data[formulation.grid].values
        return Solution(formulation.name, t, grid, fields, parameters, settings, formulas, tuple(warnings), statistics)
    except (KeyError, ValueError, TypeError, AttributeError) as error:
        raise SolveError(f"{path} has been altered, and is no longer a whole solution ({error!r}).") from error
