"""New processes: loading a built model, and building one from nothing."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import mfg2gen
from benchmarks.common import EXAMPLES, race, table, times
from benchmarks.steps import GRID_SCHEMES


def _python(code: str) -> None:
    with tempfile.TemporaryDirectory() as empty:
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
        subprocess.run(
            [sys.executable, "-c", code], check=True, cwd=EXAMPLES.parent, env=environment | {"MFG2GEN_CACHE": empty}
        )


def run() -> None:
    numba = (
        f"from benchmarks.peers import with_numba as peer\nfor name in {GRID_SCHEMES}: getattr(peer, name)(8, 0.01, 2)"
    )
    with tempfile.TemporaryDirectory() as out:
        mfg2gen.build(EXAMPLES / "shock.py", out)
        load = f"import mfg2gen; mfg2gen.load({os.path.join(out, 'shock')!r}).solve()"
        contests = (
            ("Load a built model and solve at n = 200", load, "`import numpy`", "import numpy", 25),
            (
                "Cold build of Example I",
                "import mfg2gen; mfg2gen.build('examples/shock.py')",
                "Numba compiles the five schemes",
                numba,
                3,
            ),
        )
        rows = []
        for work, ours, name, theirs, rounds in contests:
            mine, peer = race({"ours": partial(_python, ours), "theirs": partial(_python, theirs)}, rounds).values()
            rows.append([work, mine, name, peer, times(mine / peer)])
    table("A new process", "Work | s | Against | s | Takes", rows)
