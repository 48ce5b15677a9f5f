"""The hot loops are vectorised. This reads the machine code, and times nothing."""

import re
import shutil
import subprocess
from functools import cache

import pytest
from helpers import example, reference

from mfg2gen.compiling import cache as builds
from mfg2gen.compiling import machine

pytestmark = pytest.mark.skipif(
    "avx2" not in machine.cpu_features() or not shutil.which("objdump"),
    reason="it reads objdump's listing of AVX2 or AVX-512",
)

ARITHMETIC = r"v?(?:add|sub|mul|div|max|min|fn?m(?:add|sub)\d+)"


@cache
def functions(unit):
    """For each function of an extension, the address and the text of its instructions."""
    path = builds.obtain(unit)
    if "gcc" not in builds.report(path)["compiler"]:
        pytest.skip("the counts are those of gcc")
    listing = subprocess.run(["objdump", "-d", "--no-show-raw-insn", path], capture_output=True, text=True).stdout
    found = {}
    for name, body in re.findall(r"(?m)^\w+ <(.+)>:\n((?:.+\n)+)", listing):
        plain = re.sub(r"^__pyx_\w*?kernels_[0-9a-f]{16}_\d*|(_\d+)?(\..*)?$", "", name)
        found.setdefault(plain, []).extend((int(at, 16), text) for at, text in re.findall(r"(\w+):\t(.*)", body))
    return found


def count(instructions, kind):
    return sum(bool(re.match(rf"{ARITHMETIC}{kind}d ", text)) for _, text in instructions)


def vector_loops(instructions):
    """The loops without a branch inside, whose arithmetic is all on vectors."""
    loops, jumps = 0, [k for k, (_, text) in enumerate(instructions) if text.startswith("j")]
    for before, k in zip([-1, *jumps], jumps, strict=False):
        target = re.match(r"j\w+ +([0-9a-f]+) ", instructions[k][1])
        start = int(target[1], 16) if target else 0
        body = [x for x in instructions[before + 1 : k] if x[0] >= start]
        loops += bool(body) and body[0][0] == start and count(body, "p") >= 4 and not count(body, "s")
    return loops


UNITS = {
    "Example I": lambda: reference("shock")._source.line,
    "entropic": lambda: reference("entropic")._source.line,
    "paths": lambda: reference("shock")._source.paths,
    "engine": lambda: example("migration")._source.network[0],
    "migration": lambda: example("migration")._source.network[1],
    "standards": lambda: example("standards")._source.network[1],
    "simplex": lambda: example("standards")._games.model.simplex_unit[0],
}

# The unit and the function; the fewest vector loops; and the most scalar arithmetic, beside that on vectors.
HOT = [
    *(
        (unit, "euler_stage", 9, 0.1) for unit in ("Example I", "entropic")
    ),  # `players`, and four schemes at two orders.
    *((unit, name, 0, 0) for unit in ("Example I", "entropic") for name in ("velocities", "regrets")),
    ("Example I", "weno_slopes", 1, 0),
    ("Example I", "measure_chunk", 5, 0.1),
    ("entropic", "store_controls", 1, 0),
    ("paths", "drive", 1, 1.5),  # Each lane judges its own step.
    *(("engine", name, 0, 0) for name in ("add_jumps", "add_flows", "multiply_all", "substitute", "mix")),
    ("engine", "follow_all", 2, 0.5),
    ("migration", "run_loop", 2, 0.3),
    ("standards", "run_loop", 0, 0.5),
    ("standards", "link_flows", 0, 0),
    ("simplex", "take_block", 4 if "avx512f" in machine.cpu_features() else 3, 0.7),
]


def is_vectorised(instructions, loops, scalar_share):
    vectors = count(instructions, "p")
    return vectors > 0 and vector_loops(instructions) >= loops and count(instructions, "s") <= scalar_share * vectors


@pytest.mark.parametrize(("unit", "name", "loops", "scalar_share"), HOT)
def test_a_hot_loop_is_vectorised(unit, name, loops, scalar_share):
    assert is_vectorised(functions(UNITS[unit]())[name], loops, scalar_share)


def test_a_build_without_vectors_is_found_out(monkeypatch):
    unit = UNITS["Example I"]()
    monkeypatch.setenv("CFLAGS", "-fno-tree-loop-vectorize -fno-tree-slp-vectorize")
    listing = functions.__wrapped__(unit)
    assert not any(is_vectorised(listing[name], *rest) for own, name, *rest in HOT if own == "Example I")
