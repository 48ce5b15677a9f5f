"""How near the kernels are to the machine's peak, and what the portable build costs."""

import os
import platform
import subprocess
import tempfile
from pathlib import Path
from unittest.mock import patch

from benchmarks.common import example, race, table, times
from benchmarks.steps import ours

# Per node and step, as (instructions, floating-point operations). A fused multiply-add is two operations.
COUNTS = {
    # A difference, two products, two maxima, and two fused.
    "potential": (7, 9),
    # w, a and b; two differences; a product and a fused for each of two h and four jumps; two fused for the step.
    "players": (19, 27),
}


def _peaks() -> list[float]:
    with tempfile.TemporaryDirectory() as scratch:
        program, flags = (
            Path(scratch, "peak"),
            ["-O2", "-march=native", "-mprefer-vector-width=512", "-ffp-contract=fast"],
        )
        subprocess.run(["cc", *flags, Path(__file__).with_name("peak.c"), "-o", program], check=True)
        return [float(word) for word in subprocess.run([program], check=True, capture_output=True).stdout.split()]


def run() -> None:
    native = example("shock")
    with patch.dict(os.environ, CFLAGS="-march=x86-64" if platform.machine() == "x86_64" else "-march=armv8-a"):
        portable = example("shock")
    before = _peaks()
    best = race({(name, s): ours(s, name, 200, 1e-5, 500_000) for name in COUNTS for s in (native, portable)}, 15)
    fused, mixed = map(max, before, _peaks())
    rows = []
    for name, (instructions, operations) in COUNTS.items():
        rate = 201 * 500_000 / best[name, native] / 1e9
        shares = f"{operations * rate / (2 * fused):.0%}", f"{instructions * rate / mixed:.0%}"
        rows.append(
            [
                f"`{name}`",
                operations,
                instructions,
                operations * rate,
                *shares,
                times(best[name, portable] / best[name, native]),
            ]
        )
    title = f"One core's peak: {2 * fused:.0f} GFLOP/s fused, or {mixed:.0f} billion mixed operations a second"
    table(
        title,
        "Step | Operations | Instructions | GFLOP/s | Of the FMA peak | Of the mixed peak | The portable build takes",
        rows,
    )
