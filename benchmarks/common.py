"""Timing, checking and printing."""

import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import mfg2gen

EXAMPLES = Path(__file__).parents[1] / "examples"


def example(name: str) -> mfg2gen.Solver:
    return mfg2gen.build(EXAMPLES / f"{name}.py")


def race(jobs: Mapping[Any, Callable[[], object]], rounds: int = 9) -> dict[Any, float]:
    """The best time of each job. They take turns, so that a slow spell of the machine hits them all."""
    best = dict.fromkeys(jobs, float("inf"))
    for _ in range(rounds):
        for name, job in jobs.items():
            started = time.perf_counter()
            job()
            best[name] = min(best[name], time.perf_counter() - started)
    return best


def agree(jobs: Mapping[Any, Callable[[], Any]], tolerance: float = 1e-8) -> None:
    """Run each job once, which also compiles it, and stop unless they all give the first one's answer."""
    (_, ours), *others = ((name, np.asarray(job())) for name, job in jobs.items())
    for name, theirs in others:
        gap = np.abs(ours - theirs).max()
        if theirs.dtype != np.float64 or not gap <= tolerance:
            raise SystemExit(f"{name} disagrees with mfg2gen by {gap:.1e}, or is not in double precision.")


def table(title: str, header: str, rows: Iterable[Iterable[object]]) -> None:
    print(f"\n### {title}\n\n| {header} |\n|{' --- |' * (header.count('|') + 1)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(f'{cell:.3g}' if isinstance(cell, float) else str(cell) for cell in row)} |", flush=True)


def times(ratio: float) -> str:
    return f"{ratio:.2f}×" if ratio < 10 else f"{ratio:.0f}×"
