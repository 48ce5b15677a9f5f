"""Build time and the cost of a step, for each family of cost."""

import os
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import sympy as sp

import mfg2gen
from benchmarks.common import race, table, times
from mfg2gen.compiling import cache

p = sp.Symbol("p", positive=True)
FAMILIES: dict[str, tuple[Callable[[Any], Any], dict[str, Any]]] = {
    "m²/2": (lambda m: m**2 / 2, {}),
    "m²/2, bounded": (lambda m: m**2 / 2, {"bounds": (0.1, 0.5)}),
    "m/5, bang-bang": (lambda m: m / 5, {"bounds": (0, 1)}),
    "m³/3": (lambda m: m**3 / 3, {}),
    "mᵖ/p": (lambda m: m**p / p, {"parameters": {p: 2.5}}),
    "m log m − m": (lambda m: m * sp.log(m) - m, {}),
    "eᵐ − m": (lambda m: sp.exp(m) - m, {}),
    "−log(1 − m) − m": (lambda m: -sp.log(1 - m) - m, {"bounds": (0, 1)}),
    "m²/2 + m⁶/6, Newton": (lambda m: m**2 / 2 + m**6 / 6, {}),
    "m² + eᵐ + m³ − m, Newton": (lambda m: m**2 + sp.exp(m) + m**3 - m, {}),
    "m²/2 + abs(m − ½)/4, Newton": (lambda m: m**2 / 2 + sp.Abs(m - 0.5) / 4, {}),
}


def _build(effort: Callable[[Any], Any], options: dict[str, Any]) -> tuple[mfg2gen.Solver, float, str]:
    with tempfile.TemporaryDirectory() as empty, patch.dict(os.environ, MFG2GEN_CACHE=empty):
        started = time.perf_counter()
        model = mfg2gen.Model(
            lambda i, theta, mu: effort(mu[3 - i]) + 2 * theta[i], None, lambda i, theta: theta[i], 1, **options
        )
        solver = mfg2gen.build(model)
        seconds = time.perf_counter() - started
        return solver, seconds, "yes" if b"_ZGV" in cache.obtain(solver._source.line).read_bytes() else ""


def run() -> None:
    built = {name: _build(*family) for name, family in FAMILIES.items()}
    schemes, first = ("players", "potential"), next(iter(FAMILIES))
    best = race(
        {(name, scheme): partial(built[name][0].solve, scheme, 2000, 1e-4) for name in built for scheme in schemes}, 12
    )
    rows = (
        [
            name,
            seconds,
            *(f"{best[name, s] / 2001 / 1e4 * 1e9:.2f} ({times(best[name, s] / best[first, s])})" for s in schemes),
            vector,
        ]
        for name, (_, seconds, vector) in built.items()
    )
    header = "Cost | Build, s | `players`, ns per node and step | `potential` | Vector log or pow"
    table("Families of cost: n = 2,000, dt = 1e-4", header, rows)
