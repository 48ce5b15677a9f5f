"""Finished points, kept in SQLite beside the output until the sweep ends. A kill at any moment loses none of them."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from mfg2gen.errors import SolveError
from mfg2gen.sweeps.worker import PointOutcome

FORMAT_VERSION = 1


def require_same(path: Path, stored: str, identity: str) -> None:
    if stored != identity:
        theirs, ours = json.loads(stored), json.loads(identity)
        different = [
            name for name in ours if name != "columns" and json.dumps(ours[name]) != json.dumps(theirs.get(name))
        ]
        raise SolveError(
            f"{path} belongs to another sweep, which differs in its {' and '.join(different)}. "
            "Write to another file, or remove this one."
        )


class Journal:
    def __init__(self, output: Path, identity: str) -> None:
        self.path = output.with_name(output.name + ".journal")
        with self._explained():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._database = sqlite3.connect(self.path, timeout=1)
        try:
            with self._explained():
                self._open(identity)
        except SolveError:
            self._database.close()
            raise

    def _open(self, identity: str) -> None:
        database = self._database
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        database.execute("BEGIN EXCLUSIVE")
        if not database.execute("SELECT * FROM sqlite_master").fetchall():
            database.execute("CREATE TABLE sweep (format INTEGER, identity TEXT)")
            database.execute("CREATE TABLE points (point INTEGER PRIMARY KEY, row BLOB, error TEXT, warnings TEXT)")
            database.execute("INSERT INTO sweep VALUES (?, ?)", (FORMAT_VERSION, identity))
        database.commit()
        version, stored = database.execute("SELECT format, identity FROM sweep").fetchone()
        if version > FORMAT_VERSION:
            raise SolveError(f"{self.path} is in format {version}, which needs a later mfg2gen. Upgrade it.")
        require_same(self.path, stored, identity)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise SolveError(
                f"Cannot use {self.path}: {error}. Check that no other sweep is writing there, or choose another path."
            ) from error

    def outcomes(self) -> Iterator[PointOutcome]:
        with self._explained():
            for point, row, error, warnings in self._database.execute("SELECT * FROM points"):
                yield PointOutcome(point, None if row is None else np.frombuffer(row, "<f8"), error, warnings)

    def add(self, outcomes: list[PointOutcome]) -> None:
        rows = (
            (o.point, None if o.row is None else o.row.astype("<f8").tobytes(), o.error, o.warnings) for o in outcomes
        )
        with self._explained(), self._database:
            self._database.executemany("INSERT OR REPLACE INTO points VALUES (?, ?, ?, ?)", rows)

    def close(self) -> None:
        self._database.close()
