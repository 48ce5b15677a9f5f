"""The compiler flags, and the reason for each."""

import os
import re
import sys
from typing import Any

ENVIRONMENT = ("CC", "CFLAGS", "CPPFLAGS", "LDFLAGS", "LDSHARED", "ARCHFLAGS")

# These let the compiler assume that NaN never occurs, and on a link line they change the whole process's arithmetic.
_UNSAFE = re.compile(
    r"(?<!\S)(-Ofast|-ffast-math|-funsafe-math-optimizations|-ffinite-math-only|-fassociative-math"
    r"|-freciprocal-math|-fno-signed-zeros|-fno-honor-nans|-fno-honor-infinities|-ffp-model=fast)(?!\S)"
)


def environment() -> dict[str, str]:
    """Return the environment of the compiler. It runs in another folder, and is told of import paths by its plan."""
    safe = {name: _UNSAFE.sub("", value) for name, value in os.environ.items() if name in ENVIRONMENT}
    return {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | safe


def libc_version() -> str:
    try:
        return os.confstr("CS_GNU_LIBC_VERSION") or ""
    except (AttributeError, OSError, ValueError):
        return ""


def plan(cpu_features: tuple[str, ...], has_short_loops: bool = False) -> dict[str, Any]:
    """Return what compiling/extension.py tries. It leaves out any flag that the compiler rejects."""
    chosen = " ".join(os.environ.get(name, "") for name in ("CC", "CFLAGS"))
    native = "-mcpu=native" if sys.platform == "darwin" and os.uname().machine == "arm64" else "-march=native"
    tuning = [
        *([] if re.search(r"-m(arch|cpu)=", chosen) else [native]),
        "-fno-trapping-math",  # Both sides of a choice may be evaluated, so that loops have no branch.
        "-fno-math-errno",  # sqrt is an instruction, and log has no side effect.
        "-ffp-contract=fast",  # Fused multiply-add.
        "-fno-wrapv",  # Python's own flags stop the compiler from counting a loop's trips.
    ]
    # Only what a function declares inline is inlined, but all of that: a loop vectorises only if it makes no calls.
    inlining = ["-DCYTHON_INLINE=inline __attribute__((always_inline))", "-fno-inline-functions"]
    gcc = [
        "-fno-split-paths",  # These four passes turn a select back into a branch, and its loop then stays scalar.
        "-fno-thread-jumps",
        "-fno-tree-pre",
        "-fno-tree-sink",
        "--param=vect-epilogues-nomask=0",  # Loops cover whole vectors, so a second vector loop is waste.
        # GCC would write out a loop over the lanes of one slot before it could vectorise it.
        *(["--param=max-completely-peel-times=6"] if has_short_loops else []),
    ]
    # GCC would copy a slot in pieces of 16 bytes, and a wider load of it then waits for memory.
    copies = ["-mmove-max=512", "-mstore-max=512"]
    glibc = re.fullmatch(r"glibc 2\.(\d+).*", libc_version())
    has_libmvec = glibc is not None and int(glibc[1]) >= 22 and os.uname().machine == "x86_64"
    return {
        "msvc": ["/O2", "/fp:precise", "/utf-8", *(["/arch:AVX2"] if "avx2" in cpu_features else [])],
        "safe": ["-O3", "-g0", "-fno-fast-math", "-fno-strict-aliasing", "-w"],
        "tuning": [*tuning, *inlining],
        # Each group is taken whole or not at all.
        "optional": [["-mprefer-vector-width=512"], copies, gcc],
        # GCC finds the vector log through platform.h, and Clang by a flag.
        "vector_maths": [[f"-DMFG_LIBMVEC={glibc[1]}"], ["-fveclib=libmvec"]] if glibc and has_libmvec else [],
    }
