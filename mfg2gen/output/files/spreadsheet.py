"""Results as CSV: a row for each point, with the metadata in a last column of notes."""

import csv
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.base.files import StrPath, replacing, suffix
from mfg2gen.output.files import netcdf, path_data
from mfg2gen.records.network import TWO_STATES
from mfg2gen.records.results import GridResult, Path, Plan, Policy

FORMAT_VERSION = 1
_ROWS_AT_A_TIME = 10_000
_BEFORE_A_FORMULA = re.compile(r"([;\t\r\n][\s\"]*)(?=[-+=@'])")  # In a label, where a spreadsheet may start a cell.


def is_wanted(path: StrPath) -> bool:
    """Whether the name is that of a table, rather than of a NetCDF file. Any other is refused."""
    if suffix(path) != ".csv":
        netcdf.require_suffix(path, ", or .csv for a table")
    return suffix(path) == ".csv"


def on_the_line(result: GridResult, policy: Policy | None) -> dict[str, Array]:
    t, grid = np.meshgrid(result.t, result.grid, indexing="ij")
    return {"t": t, result.grid_name: grid, **result.fields, **(_by_state(policy) if policy else {})}


def save_solution(result: GridResult, columns: Mapping[str, Array], path: StrPath) -> None:
    notes = [f"formulation: {result.formulation}"]
    notes += (f"setting: {name} = {json.dumps(value)}" for name, value in result.settings.items())
    write(columns, [*notes, *about(result.parameters, result.formulas, result.warnings)], path)


def of_paths(members: Sequence[Path], warnings: Sequence[str]) -> tuple[dict[str, Any], list[str]]:
    parts, notes = [], []
    for k, member in enumerate(members):
        along = by_label(member)
        if member.network == TWO_STATES and not isinstance(member, Plan):
            along = {name: getattr(member, name) for name in ("zeta", "w", "U1", "U2")} | _by_state(member)
        parts.append({"equilibrium": np.full(len(member.t), k), "t": member.t, **along})
        notes.append(
            f"equilibrium: {k} has the potential {member.potential} and the exploitability {member.exploitability}"
        )
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return columns, [*notes, *about(members[0].parameters or {}, members[0].formulas or {}, warnings)]


def by_label(result: Any) -> dict[str, Array]:
    """A column for each state, move or mean of each array, such as theta_S."""
    labels = path_data.coordinates(result.network)
    return {
        f"{name}_{label}": values[..., k]
        for name, values in path_data.arrays_of(result).items()
        for k, label in enumerate(labels[path_data.AXES[name]])
    }


def _by_state(policy: Policy | Path) -> dict[str, Array]:
    named = (("control", policy.controls), ("rate", policy.rates))
    return {f"{name}_{i}": values[..., i - 1] for name, values in named for i in (1, 2)}


def about(parameters: Mapping[str, float], formulas: Mapping[str, str], warnings: Sequence[str]) -> Iterator[str]:
    yield from (f"parameter: {name} = {value!r}" for name, value in parameters.items())
    yield from (f"formula: {name} = {text}" for name, text in formulas.items())
    yield from (f"warning: {text}" for text in warnings)


def _rows(columns: Mapping[str, Any]) -> Iterator[tuple[Any, ...]]:
    flat = [np.ravel(values) for values in columns.values()]
    for start in range(0, len(flat[0]), _ROWS_AT_A_TIME):
        yield from zip(*(values[start : start + _ROWS_AT_A_TIME].tolist() for values in flat), strict=True)


def write(columns: Mapping[str, Any], notes: list[str], path: StrPath) -> None:
    """Every note starts with a word of ours, so a spreadsheet never takes a user's text for a formula or a date."""
    # The byte-order mark makes Excel read UTF-8. A semicolon or a tab would start a new cell in some locales.
    with replacing(path) as scratch, open(scratch, "w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow([*(_BEFORE_A_FORMULA.sub(r"\1'", name) for name in columns), "notes"])
        for row, note in zip_longest(_rows(columns), [f"format: mfg2gen {FORMAT_VERSION}", *notes]):
            writer.writerow([*(row or [""] * len(columns)), " ".join((note or "").replace(";", ",").split())])
