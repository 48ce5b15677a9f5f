"""Run the benchmarks, and print them as Markdown tables."""

import os
import platform
import sys
import warnings
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import mfg2gen
from mfg2gen.errors import unknown

SECTIONS = [
    "paths",
    "steps",
    "large",
    "accuracy",
    "families",
    "startup",
    "sweeps",
    "limit",
    "calendar",
    "networks",
    "games",
    "simplex",
]


def main(chosen: list[str]) -> None:
    for name in set(chosen) - set(SECTIONS):
        raise SystemExit(unknown("section", name, SECTIONS))
    warnings.simplefilter("ignore", mfg2gen.ResultWarning)
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    cpu = names[0].partition(": ")[2] if names else platform.processor()
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("numpy", "numba", "jax", "hj-reachability", "scipy", "casadi")
    )
    print(f"{cpu}, {os.cpu_count()} cores. Python {platform.python_version()}, {libraries}.", flush=True)
    for name in chosen or SECTIONS:
        import_module(f"benchmarks.{name}").run()


if __name__ == "__main__":
    main(sys.argv[1:])
