"""NetCDF files of any kind of result. The metadata is JSON text, so reading it runs no code."""

import json
import os
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mfg2gen.base.files import StrPath, located, replacing, suffix
from mfg2gen.base.version import __version__
from mfg2gen.errors import SolveError

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 1
SUFFIXES = (".nc", ".nc4", ".netcdf")
_hdf5 = threading.Lock()  # The library beneath NetCDF is not safe on threads.


def attributes(kind: str, formulation: str, **records: Any) -> dict[str, Any]:
    header = {"mfg2gen_format": FORMAT_VERSION, "mfg2gen_kind": kind, "mfg2gen_version": __version__}
    texts = {name: json.dumps(record, ensure_ascii=False) for name, record in records.items()}
    return {**header, "formulation": formulation, **texts}


def require_suffix(path: StrPath, others: str = "") -> None:
    if suffix(path) not in SUFFIXES:
        raise SolveError(f"Cannot tell the format of {path}. End its name with .nc for NetCDF{others}.")


def _library_can_open(path: Path) -> bool:
    """Tell whether the NetCDF library can open a path.

    On some systems it fails on any other alphabet. Python then opens the file, and the library works in memory.
    """
    return str(path).isascii()


def _store(file: Any) -> Any:
    import xarray

    store: Any = xarray.backends.NetCDF4DataStore
    return store(file)


def write(data: "xarray.Dataset", path: StrPath) -> None:
    import netCDF4

    checksums = {name: {"fletcher32": True} for name, v in data.variables.items() if v.dtype.kind in "fi" and v.ndim}
    with replacing(path) as scratch, _hdf5:
        try:
            # Not `to_netcdf`, which asks the scheduler of any open Dask Client for a lock, and fails if that has died.
            if is_direct := _library_can_open(scratch):
                file = netCDF4.Dataset(scratch, "w")
            else:
                file = netCDF4.Dataset("image.nc", "w", memory=data.nbytes + 1)
            try:
                data.dump_to_store(_store(file), encoding=checksums)
            finally:
                image = file.close()
            if not is_direct:
                scratch.write_bytes(image)
        except RuntimeError as error:  # Such as a full disk.
            raise OSError(str(error)) from error


def _load(path: Path) -> "xarray.Dataset":
    import netCDF4
    import xarray

    if _library_can_open(path):
        return xarray.load_dataset(path, engine="netcdf4", decode_times=False)
    return xarray.load_dataset(_store(netCDF4.Dataset("image.nc", memory=path.read_bytes())), decode_times=False)


def read(path: StrPath, *kinds: str) -> "xarray.Dataset":
    """Return the whole of a file that mfg2gen wrote, and that holds one of these kinds of result."""
    real = Path(os.path.realpath(located(path)))
    if not real.is_file():  # The NetCDF library would also fetch a URL.
        raise SolveError(f"There is no file {path}.")
    try:
        with _hdf5:
            data = _load(real)
    except (OSError, RuntimeError, ValueError, AttributeError, KeyError) as error:
        raise SolveError(
            f"{path} is not a complete NetCDF file: it is truncated, damaged, or in another format ({error})."
        ) from error
    version = data.attrs.get("mfg2gen_format")
    if not isinstance(version, int | np.integer):
        raise SolveError(f"{path} is a NetCDF file that mfg2gen did not write. Open it with xarray.open_dataset.")
    if version > FORMAT_VERSION:
        raise SolveError(f"{path} is in format {version}, and this mfg2gen reads up to {FORMAT_VERSION}. Upgrade it.")
    if (found := data.attrs.get("mfg2gen_kind")) not in kinds:
        raise SolveError(f"{path} holds a {found}, not a {kinds[0]}. Open it with xarray.open_dataset.")
    return data
