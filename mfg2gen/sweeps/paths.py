"""Sweeps whose result at each point is a path."""

from typing import Any

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.base.inputs import refuse_misspelt
from mfg2gen.errors import SolveError
from mfg2gen.output.path_data import AXES, arrays_of
from mfg2gen.records.network import Network
from mfg2gen.solving import questions
from mfg2gen.solving.cases import Case

QUESTIONS = ("equilibrium",)

TIMES = np.linspace(0, 1, 51)
"""By default, of the horizon."""

NUMBERS = {"cost": "cost", "potential": "potential", "exploitability": "exploitability", "path_error": "error"}
"""The variables, and the fields of a path that they hold. A sweep's own `error` is why a point failed."""


def options_and_columns(
    network: Network, question: str, theta0: Any, options: dict[str, Any], longest: float, counts: Any
) -> tuple[dict[str, Any], dict[str, tuple[int, ...]]]:
    refuse_misspelt(
        options, ("tolerance", "times", "horizon", "parameters", "theta0", "executor", "equilibria", "path")
    )
    if theta0 is None:
        raise SolveError(f'A sweep over "{question}" needs the starting shares. Pass `theta0`.')
    if not isinstance(counts, bool | None):
        raise SolveError("Pass equilibria=True to count the equilibria from `theta0`.")
    times = questions.checked_times(options.get("times"), longest)
    chosen = {
        "theta0": network.shares(theta0).tolist(),
        "tolerance": questions.checked_tolerance(options.get("tolerance")),
        "times": None if times is None else times.tolist(),
    }
    sizes = {"state": len(network.states), "move": len(network.moves), "mean": len(network.means)}
    count = len(TIMES if times is None else times)
    columns: dict[str, tuple[int, ...]] = {name: (count, sizes[axis]) for name, axis in AXES.items() if sizes[axis]}
    return chosen, columns | {"time": (count,)} | dict.fromkeys([*NUMBERS, *["equilibria"] * bool(counts)], ())


def dimensions(name: str) -> list[str]:
    return ["t", AXES[name]] if name in AXES else []


def values_at(case: Case, options: dict[str, Any], counts: bool) -> tuple[dict[str, Any], list[str]]:
    theta0: Array = np.array(options["theta0"])
    times = questions.checked_times(options["times"] or case.horizon * TIMES, case.horizon)
    path = questions.equilibrium(case, theta0, None, options["tolerance"], times)
    values = (
        arrays_of(path) | {"time": path.t} | {name: np.float64(getattr(path, field)) for name, field in NUMBERS.items()}
    )
    count, doubts = questions.count(case, theta0) if counts else (np.nan, [])
    return values | {"equilibria": count}, [*path.warnings, *doubts]
