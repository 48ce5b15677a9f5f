"""The stationary equilibrium of Aiyagari's economy, with 2,000 states."""

import os
import subprocess
import sys
import tempfile
import time

import mfg2gen
from benchmarks.common import EXAMPLES, agree, race, table, times
from benchmarks.peers import with_scipy

PUBLISHED = 0.0460598
"""The interest rate."""

_BUILD = """
import sys, mfg2gen
from reference.many_states import savings
mfg2gen.build(mfg2gen.Model(**savings()), sys.argv[1])
"""
_SOLVE = """
import os, re, sys, mfg2gen
mfg2gen.load(sys.argv[1] + "/model").stationary()
# Unlike getrusage, this does not count the memory of the parent.
status = open("/proc/self/status").read() if os.path.exists("/proc/self/status") else "VmHWM: nan"
print(float(re.search(r"VmHWM:\\s+(\\w+)", status)[1]) / 1e3)
"""


def run() -> None:
    with tempfile.TemporaryDirectory() as out:

        def python(code: str) -> bytes:
            environment = os.environ | {"MFG2GEN_CACHE": f"{out}/cache"}
            return subprocess.check_output(
                [sys.executable, "-c", code, out], cwd=EXAMPLES.parent / "tests", env=environment
            )

        started = time.perf_counter()
        python(_BUILD)
        seconds, megabytes, solver = time.perf_counter() - started, float(python(_SOLVE)), mfg2gen.load(f"{out}/model")
        jobs = {"ours": lambda: solver.stationary()[0].means["K"], "SciPy": lambda: with_scipy.capital(1000)}
        agree(jobs)
        ours, theirs = race(jobs).values()
        interest = 0.033 * (1.5 / jobs["ours"]()) ** 0.67 - 0.05
    if abs(interest - PUBLISHED) > 5e-8:
        raise SystemExit(f"The interest rate is {interest}, and should be {PUBLISHED}.")
    row = [f"{interest:.7f}", seconds, megabytes, ours * 1e3, theirs * 1e3, times(theirs / ours)]
    table(
        "Aiyagari's economy, 2,000 states",
        "Interest | Cold build, s | Process, MB | `stationary`, ms | SciPy, ms | Lead",
        [row],
    )
