"""Models and checks that several test files use."""

import json
import subprocess
import sys
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from reference.models import MODELS

import mfg2gen
from mfg2gen.emit.source import emit
from mfg2gen.symbolic.derivation.driver import derive

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
VALUES = json.loads((ROOT / "tests/reference/values.json").read_text())
SHARES = np.array([0.1, 0.3, 0.45, 0.7, 0.9])
GRID_SCHEMES = ["players", "primal", "potential", "dual", "dual_potential"]


@cache
def reference(name):
    return mfg2gen.build(mfg2gen.Model(**MODELS[name]))


@cache
def example(name):
    return mfg2gen.build(EXAMPLES / f"{name}.py")


def source_of(model):
    return emit(derive(model))


def best(name, key="w"):
    """The reference value at each of SHARES, for the equilibrium of lowest potential."""
    return np.array([entry["equilibria"][0][key] for entry in VALUES[name]])


def game(effort=lambda m: m**2 / 2, coupling=lambda i, theta: theta[i], other=None, **options):
    """A separable model. `other` is the effort in state 2, if that differs."""
    efforts = {1: effort, 2: other or effort}
    defaults = {"terminal": lambda i, theta: theta[i], "horizon": 1}
    return mfg2gen.Model(lambda i, theta, mu: efforts[i](mu[3 - i]) + coupling(i, theta), **(defaults | options))


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mfg2gen.ResultWarning)
        return function(*arguments, **options)


def close(actual, expected, tolerance):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance, equal_nan=False)


def brute_force(cost, gain, low, high):
    """The minimiser and the minimum of cost(m) − gain m, by scans that close in."""
    gain = np.asarray(gain, float)[:, None]
    scan, row = np.tile(np.linspace(low, high, 4001), (len(gain), 1)), np.arange(len(gain))
    for _ in range(6):
        with np.errstate(all="ignore"):
            heights = np.nan_to_num(cost(scan) - gain * scan, nan=np.inf, posinf=np.inf)
        k = heights.argmin(axis=1)
        found = scan[row, k], heights[row, k]
        scan = np.linspace(scan[row, np.maximum(k - 1, 0)], scan[row, np.minimum(k + 1, scan.shape[1] - 1)], 201).T
    return found


def python(code, **options):
    """Run `code` in a new process, and return what it prints."""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()
