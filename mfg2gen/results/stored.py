"""Reading results back from files."""

import json
from typing import Any

from mfg2gen.base.files import StrPath
from mfg2gen.errors import SolveError
from mfg2gen.output.files import datasets, long_run_data, netcdf, path_data, simplex_data
from mfg2gen.results.long_run import Branches, listed
from mfg2gen.results.records import Equilibria, Equilibrium, Optimum
from mfg2gen.results.solution import Solution


def load_solution(path: StrPath) -> Any:
    """Whichever result `save` wrote to a NetCDF file."""
    data = netcdf.read(
        path,
        "solution",
        simplex_data.KIND,
        "equilibrium",
        "equilibria",
        "optimum",
        "stationary",
        "stationary equilibria",
        "branches",
    )
    kind = data.attrs["mfg2gen_kind"]
    try:
        if kind == "solution":
            result, policy = datasets.solution_in(data)
            return Solution(**vars(result), _stored_policy=policy)
        if kind == simplex_data.KIND:
            result, policy = simplex_data.solution_in(data)
            return Solution(**vars(result), _stored_policy=policy)
        if kind == "equilibrium":
            return Equilibrium(**path_data.path_in(data))
        if kind == "optimum":
            return Optimum(**path_data.plan_in(data))
        if kind == "branches":
            return Branches(long_run_data.diagram_in(data))
        if kind.startswith("stationary"):
            found = listed(long_run_data.rests_in(data))
            return found[0] if kind == "stationary" else found
        completeness = json.loads(data.attrs.get("completeness", "null")) or Equilibria.completeness
        return Equilibria(path_data.paths_in(data), json.loads(data.attrs["warnings"]), completeness)
    except (KeyError, ValueError, TypeError, AttributeError) as error:
        raise SolveError(
            f"{path} has been altered, and no longer holds a whole result ({error}). Open it with xarray.open_dataset."
        ) from error
