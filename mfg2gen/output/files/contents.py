"""Each kind of result as the contents of a file."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from mfg2gen.output.files.schema import (
    ON_THE_LINE,
    STATES_ON_THE_LINE,
    VARIABLES,
    Contents,
    Variable,
    arrays_of,
    labels_of,
    labels_on_the_simplex,
)
from mfg2gen.records.long_run import BranchesData, StationaryData
from mfg2gen.records.network import TWO_STATES
from mfg2gen.records.results import OptimumData, Path, Policy, SolutionData

ON_THE_SIMPLEX = "solution on the simplex"
COMMON_RECORDS = ("parameters", "formulas", "warnings")
GRID_RECORDS = (*COMMON_RECORDS, "settings", "statistics")
HOW_IT_WAS_FOUND = ("method", "statistics")
"""A list of results has a list of each, with an entry for every member. Earlier releases stored neither."""
ARRAYS_OF_TWO_STATES = ("zeta", "w", "U1", "U2")
NUMBERS_OF_A_PATH = ("cost", "potential", "exploitability", "error")

_POLICY_OF_TWO_STATES = {"controls": "control", "rates": "rate"}


def _as_named(*names: str) -> dict[str, str]:
    return {name: name for name in names}


def _records(result: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names}


def _records_of_a_list(members: Sequence[Any], warnings: Sequence[str]) -> dict[str, Any]:
    own = {name: [getattr(member, name) for member in members] for name in HOW_IT_WAS_FOUND}
    return _records(members[0], *COMMON_RECORDS) | own | {"warnings": warnings, "network": members[0].network.dump()}


def of_solution(result: SolutionData, policy: Policy | None) -> Contents:
    arrays, records = result.fields | (policy._asdict() if policy else {}), _records(result, *GRID_RECORDS)
    if is_on_the_line := result.grid.ndim == 1:
        axis, labels = (
            result.grid_name,
            {result.grid_name: result.grid, **({"state": STATES_ON_THE_LINE} if policy else {})},
        )
        headings = _as_named("t", axis, *result.fields) | (_POLICY_OF_TWO_STATES if policy else {})
    else:
        axis, labels = "node", labels_on_the_simplex(result.network, result.settings["n"])
        headings, records["network"] = {"t": "t", "nodes": "theta", **_as_named(*arrays)}, result.network.dump()
    settings = (f"setting: {name} = {json.dumps(value)}" for name, value in result.settings.items())
    return Contents(
        kind="solution" if is_on_the_line else ON_THE_SIMPLEX,
        formulation=result.formulation,
        records=records,
        axes=("t", axis),
        arrays=arrays,
        labels={"t": result.t, **labels},
        variables=ON_THE_LINE if is_on_the_line else VARIABLES,
        headings=headings,
        notes=[f"formulation: {result.formulation}", *settings],
    )


def of_path(path: Path) -> Contents:
    """Return the contents of one path. Its table is that of a list of one."""
    arrays = arrays_of(path) | (_records(path, *ARRAYS_OF_TWO_STATES) if len(path.states) == 2 else {})
    # A potential of None becomes NaN.
    numbers: dict[str, Any] = {name: ((), np.float64(getattr(path, name))) for name in NUMBERS_OF_A_PATH}
    records = _records(path, *COMMON_RECORDS, *HOW_IT_WAS_FOUND, "is_endless") | {"network": path.network.dump()}
    if isinstance(path, OptimumData):
        numbers["terminal_taxes"], records["completeness"] = ((), path.terminal_taxes), path.completeness
    return Contents(
        kind="optimum" if isinstance(path, OptimumData) else "equilibrium",
        formulation="characteristics",
        records=records,
        axes=("t",),
        arrays=arrays,
        labels={"t": path.t, **labels_of(path.network)},
        others=numbers,
        headings={},
        notes=[],
    )


def of_paths(members: Sequence[Path], warnings: Sequence[str], completeness: str) -> Contents:
    """Return the contents of several paths. Each has times of its own, so they run along "point", padded with NaN."""
    parts, first, axes = list(map(of_path, members)), members[0], ("equilibrium", "point")

    def padded(arrays: Sequence[Any]) -> np.ndarray:
        found = np.full((len(arrays), max(map(len, arrays)), *arrays[0].shape[1:]), np.nan)
        for row, array in zip(found, arrays, strict=True):
            row[: len(array)] = array
        return found

    contents = Contents(
        kind="equilibria",
        formulation="characteristics",
        records=_records_of_a_list(members, warnings) | {"is_endless": first.is_endless, "completeness": completeness},
        axes=axes,
        arrays={name: padded([part.arrays[name] for part in parts]) for name in parts[0].arrays},
        labels={
            axes[0]: np.arange(len(members)),
            "t": (axes, padded([x.t for x in members])),
            **labels_of(first.network),
        },
        others={name: (axes[:1], [part.others[name][1] for part in parts]) for name in NUMBERS_OF_A_PATH},
        headings=_as_named(axes[0], "t", *arrays_of(first)),
        notes=[
            f"equilibrium: {k} has the potential {x.potential} and the exploitability {x.exploitability}"
            for k, x in enumerate(members)
        ],
    )
    if first.network == TWO_STATES and not isinstance(first, OptimumData):
        contents.headings = _as_named(axes[0], "t", *ARRAYS_OF_TWO_STATES) | _POLICY_OF_TWO_STATES
        contents.suffixes = STATES_ON_THE_LINE
    return contents


def of_stationary(members: Sequence[StationaryData], warnings: Sequence[str]) -> Contents:
    """Return the contents of some stationary equilibria. Eigenvalues have two parts, as NetCDF needs."""
    parts = [arrays_of(member) | _records(member, "mean_cost", "is_isolated") for member in members]
    arrays = {name: np.array([part[name] for part in parts]) for name in parts[0]}
    stability = np.array([member.known_stability or "" for member in members], object)
    if all(member.known_eigenvalues is not None for member in members):
        found = np.array([member.known_eigenvalues for member in members])
        arrays |= {"eigenvalues_real": found.real, "eigenvalues_imag": found.imag, "stability": stability}
    return Contents(
        kind="stationary equilibria",
        formulation="stationary",
        records=_records_of_a_list(members, warnings),
        axes=("equilibrium",),
        arrays=arrays,
        labels={"equilibrium": np.arange(len(members)), **labels_of(members[0].network)},
        headings=_as_named("mean_cost", "stability", *arrays_of(members[0])),
        notes=[],
    )


def of_diagram(diagram: BranchesData) -> Contents:
    """Return the contents of some branches, whose points follow one another."""
    branches, found = diagram.branches, diagram.bifurcations
    parts = [arrays_of(x) | {"mean_cost": x.mean_cost, "stability": x.stability.astype(object)} for x in branches]
    values, numbers = np.concatenate([x.values for x in branches]), [len(x.values) for x in branches]
    others: dict[str, Any] = {
        f"bifurcation_{name}": (("bifurcation",), np.array([getattr(x, name) for x in found], kind))
        for name, kind in (("kind", object), ("value", float), ("theta", float))
    }
    return Contents(
        kind="branches",
        formulation="stationary",
        records=_records(diagram, *COMMON_RECORDS, *HOW_IT_WAS_FOUND, "parameter")
        | {"network": diagram.network.dump()},
        axes=("point",),
        arrays={name: np.concatenate([part[name] for part in parts]) for name in parts[0]},
        labels={
            "point": np.arange(len(values)),
            "branch": (("point",), np.repeat(np.arange(len(branches)), numbers)),
            "value": (("point",), values),
            **labels_of(diagram.network),
        },
        others=others if found else {},
        variables=VARIABLES | {"value": Variable(diagram.parameter)},
        headings=_as_named("branch", "value", "mean_cost", "stability", *arrays_of(branches[0])),
        notes=[f"varied: {diagram.parameter}", *(f"bifurcation: {x.kind} at {x.value!r}" for x in found)],
    )
