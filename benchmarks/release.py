"""This checkout against the first release, which is taken from git. Each runs in a process of its own, in turns."""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from benchmarks.common import EXAMPLES, race, table, times

RELEASE = "f1956b7"
PAPER = "n=200, dt=1e-5"
JOBS = {
    "The paper's run, `potential`": (f"shock.solve('potential', {PAPER})", 40),
    "The paper's run, `players`": (f"shock.solve('players', {PAPER})", 40),
    "The paper's run, `primal`": (f"shock.solve('primal', {PAPER})", 40),
    "The paper's run, `dual`": (f"shock.solve('dual', {PAPER}, upsilon_range=(-2, 2))", 40),
    "The paper's run, `dual_potential`": (f"shock.solve('dual_potential', {PAPER}, upsilon_range=(-2, 2))", 40),
    "The default solve of Example I": ("shock.solve()", 1000),
    "`characteristics` on Example I": ("shock.solve('characteristics', threads=1)", 10),
    "`equilibria(0.3)` at a new horizon": ("shock.equilibria(0.3, 5 + next(counter) * 1e-9)", 20),
    "`events` at a new horizon": ("shock.events(5 + next(counter) * 1e-9)", 20),
    "A sweep of 200 short solves": ("shock.sweep({'horizon': numpy.linspace(4, 5, 200)}, dt=2e-3, times=[0])", 20),
}
_TIMER = """
import itertools, sys, time, warnings, numpy, mfg2gen
warnings.simplefilter("ignore")
shock, counter = mfg2gen.build("examples/shock.py"), itertools.count()
for line in sys.stdin:
    job = compile(line, "job", "eval")
    started = time.perf_counter()
    eval(job)
    print(time.perf_counter() - started, flush=True)
"""


def _seconds(timer: "subprocess.Popen[str]", job: str) -> float:
    assert timer.stdin is not None and timer.stdout is not None
    print(job, file=timer.stdin, flush=True)
    return float(timer.stdout.readline())


def _cold_build(home: Path) -> None:
    with tempfile.TemporaryDirectory() as empty:
        code = "import mfg2gen; mfg2gen.build('examples/shock.py')"
        subprocess.run([sys.executable, "-c", code], check=True, cwd=home, env=os.environ | {"MFG2GEN_CACHE": empty})


def run() -> None:
    with ExitStack() as stack:
        released = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        archive = subprocess.run(["git", "archive", RELEASE], cwd=EXAMPLES.parent, capture_output=True, check=True)
        subprocess.run(["tar", "-x"], cwd=released, input=archive.stdout, check=True)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        timers = [
            stack.enter_context(subprocess.Popen([sys.executable, "-c", _TIMER], cwd=home, **pipes))
            for home in (EXAMPLES.parent, released)
        ]
        rows = []
        for name, (job, rounds) in JOBS.items():
            now, then = map(min, zip(*([_seconds(timer, job) for timer in timers] for _ in range(rounds)), strict=True))
            rows.append([name, now * 1e3, times(now / then)])
        builds = race({home: partial(_cold_build, home) for home in (EXAMPLES.parent, released)}, 5)
        rows.append(
            [
                "A cold build of Example I",
                builds[EXAMPLES.parent] * 1e3,
                times(builds[EXAMPLES.parent] / builds[released]),
            ]
        )
    table("Against the first release", "Work | ms | Takes", rows)
