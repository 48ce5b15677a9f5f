"""Results as CSV: a row for each point, with the metadata in a last column of notes."""

import csv
import re
from collections.abc import Iterator, Mapping
from itertools import zip_longest
from typing import Any

import numpy as np

from mfg2gen.base.files import StrPath, replacing, suffix
from mfg2gen.output.files import netcdf
from mfg2gen.output.files.schema import Contents

FORMAT_VERSION = 1
_ROWS_AT_A_TIME = 10_000
_BEFORE_A_FORMULA = re.compile(r"([;\t\r\n][\s\"]*)(?=[-+=@'])")  # In a label, where a spreadsheet may start a cell.


def is_wanted(path: StrPath) -> bool:
    """Tell whether the name is that of a table, rather than of a NetCDF file. Any other is refused."""
    if suffix(path) != ".csv":
        netcdf.require_suffix(path, ", or .csv for a table")
    return suffix(path) == ".csv"


def save(contents: Contents, path: StrPath) -> None:
    """Write a table, whose notes end with the parameters, the formulas and the warnings."""
    records = contents.records
    notes = [
        *contents.notes,
        *(f"parameter: {name} = {value!r}" for name, value in (records["parameters"] or {}).items()),
        *(f"formula: {name} = {text}" for name, text in (records["formulas"] or {}).items()),
        *(f"warning: {text}" for text in records["warnings"]),
    ]
    _write(contents.columns(), notes, path)


def _rows(columns: Mapping[str, Any]) -> Iterator[tuple[Any, ...]]:
    flat = [np.ravel(values) for values in columns.values()]
    for start in range(0, len(flat[0]), _ROWS_AT_A_TIME):
        yield from zip(*(values[start : start + _ROWS_AT_A_TIME].tolist() for values in flat), strict=True)


def _write(columns: Mapping[str, Any], notes: list[str], path: StrPath) -> None:
    """Write a table.

    Every note starts with a word of ours, so a spreadsheet never takes a user's text for a formula or a date.
    """
    # The byte-order mark makes Excel read UTF-8. A semicolon or a tab would start a new cell in some locales.
    with replacing(path) as scratch, open(scratch, "w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow([*(_BEFORE_A_FORMULA.sub(r"\1'", name) for name in columns), "notes"])
        for row, note in zip_longest(_rows(columns), [f"format: mfg2gen {FORMAT_VERSION}", *notes]):
            writer.writerow([*(row or [""] * len(columns)), " ".join((note or "").replace(";", ",").split())])
