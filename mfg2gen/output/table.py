"""Solutions as CSV: a row for each time and node, with the metadata in a last column of notes."""

import csv
import json
from itertools import zip_longest
from pathlib import Path

from mfg2gen.base.files import StrPath, replacing
from mfg2gen.results.solution import Solution

FORMAT_VERSION = 1


def is_csv(path: StrPath) -> bool:
    return Path(path).suffix.lower() == ".csv"


def save(solution: Solution, path: StrPath) -> None:
    # Every note starts with a word of ours, so a spreadsheet never takes a user's text for a formula or a date.
    notes = [
        f"format: mfg2gen {FORMAT_VERSION}",
        f"formulation: {solution.formulation}",
        *(f"setting: {name} = {json.dumps(value)}" for name, value in solution.settings.items()),
        *(f"parameter: {name} = {value!r}" for name, value in solution.parameters.items()),
        *(f"formula: {name} = {text}" for name, text in solution.formulas.items()),
        *(f"warning: {text}" for text in solution.warnings),
    ]
    rows = (
        (t, *values)
        for now, t in enumerate(solution.t.tolist())
        for values in zip(solution._grid.tolist(), *(v[now].tolist() for v in solution.fields.values()), strict=True)
    )
    blank = [""] * (2 + len(solution.fields))
    # The byte-order mark makes Excel read UTF-8. A semicolon or a tab would start a new cell in some locales.
    with replacing(path) as scratch, open(scratch, "w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow(["t", solution._grid_name, *solution.fields, "notes"])
        for row, note in zip_longest(rows, notes):
            writer.writerow([*(row or blank), " ".join((note or "").replace(";", ",").split())])
