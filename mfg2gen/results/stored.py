"""Reading results back from files."""

import json
from typing import Any

from mfg2gen.base.files import StrPath
from mfg2gen.errors import SolveError
from mfg2gen.output.files import netcdf, readers
from mfg2gen.output.files.contents import ON_THE_SIMPLEX
from mfg2gen.results.long_run import Branches, listed
from mfg2gen.results.records import Equilibria, Equilibrium, Optimum
from mfg2gen.results.solution import Solution

_KINDS = (
    "solution",
    ON_THE_SIMPLEX,
    "equilibrium",
    "equilibria",
    "optimum",
    "stationary",
    "stationary equilibria",
    "branches",
)


def load_solution(path: StrPath) -> Any:
    """Read a result that `save` has written to a NetCDF file, in this release or an earlier one.

    Args:
        path: The file.

    Returns:
        The result, of the class that it had. It holds no solver, so it cannot solve again.
    """
    data = netcdf.read(path, *_KINDS)
    try:
        match data.attrs["mfg2gen_kind"]:
            case "equilibrium":
                return Equilibrium(**readers.path_in(data))
            case "optimum":
                return Optimum(**readers.path_in(data))
            case "equilibria":
                members = [Equilibrium(**readers.path_in(part)) for part in readers.members(data)]
                completeness = json.loads(data.attrs.get("completeness", "null")) or Equilibria.completeness
                return Equilibria(members, json.loads(data.attrs["warnings"]), completeness)
            case "stationary" | "stationary equilibria" as kind:
                found = listed(
                    map(readers.stationary_in, readers.members(data) if "equilibrium" in data.dims else [data])
                )
                return found[0] if kind == "stationary" else found
            case "branches":
                return Branches(readers.diagram_in(data))
        result, policy = readers.solution_in(data)
        return Solution(**vars(result), _stored_policy=policy)
    except (KeyError, ValueError, TypeError, AttributeError) as error:
        raise SolveError(
            f"{path} has been altered, and no longer holds a whole result ({error}). Open it with xarray.open_dataset."
        ) from error
