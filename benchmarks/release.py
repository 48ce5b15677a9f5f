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
    "The default solve of Example I": ("shock.solve()", 1000),
}
TWO_STATES = ("shock", "monotonicity", "paradigm_shift", "consumer_choice")
TWO_STATES += ("congestion", "entropic", "epidemic", "starter")
SEARCHES = ("solve('characteristics', threads=1, **anew({0}))", "equilibria(0.3, **anew({0}))", "events(**anew({0}))")
_TIMER = """
import itertools, sys, time, warnings, numpy, mfg2gen
warnings.simplefilter("ignore")
globals().update({name: mfg2gen.build(f"examples/{name}.py") for name in sys.argv[1:]})
counter = itertools.count(1)
def anew(solver):
    factor = 1 + next(counter) * 1e-12
    return {"horizon": solver.horizon * factor, "parameters": {k: x * factor for k, x in solver.parameters.items()}}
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
            stack.enter_context(subprocess.Popen([sys.executable, "-c", _TIMER, *TWO_STATES], cwd=home, **pipes))
            for home in (EXAMPLES.parent, released)
        ]

        def best(job: str, rounds: int) -> tuple[float, float]:
            now, then = map(min, zip(*([_seconds(timer, job) for timer in timers] for _ in range(rounds)), strict=True))
            return now * 1e3, then / now

        def cell(job: str) -> str:
            now, lead = best(job, 9)
            return f"{now:.3g} ms, {times(lead)}"

        searches = [[f"`{name}`", *(cell(f"{name}.{job.format(name)}") for job in SEARCHES)] for name in TWO_STATES]
        rows = [[name, now, times(1 / lead)] for name, job in JOBS.items() for now, lead in [best(*job)]]
        builds = race({home: partial(_cold_build, home) for home in (EXAMPLES.parent, released)}, 5)
        rows.append(
            [
                "A cold build of Example I",
                builds[EXAMPLES.parent] * 1e3,
                times(builds[EXAMPLES.parent] / builds[released]),
            ]
        )
    header = "Example | `characteristics` | `equilibria(0.3)` | `events`"
    table("The searches of two states at new parameters, and their lead over the first release", header, searches)
    table("Against the first release", "Work | ms | Takes", rows)
