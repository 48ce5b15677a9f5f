"""Finite-state mean-field games: from a SymPy model to compiled solvers.

Names are imported on first use, so that loading a built model does not pay for SymPy, Cython or Matplotlib.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mfg2gen.base.version import __version__ as __version__
from mfg2gen.errors import BuildError, Error, ModelError, ResultWarning, SolveError

if TYPE_CHECKING:
    from mfg2gen.checking.finding import Finding
    from mfg2gen.checking.report import Report, check
    from mfg2gen.output.figures.phases import plot_sweep
    from mfg2gen.pipeline import build, derive, load
    from mfg2gen.records.long_run import Bifurcation, Branch
    from mfg2gen.records.results import Event
    from mfg2gen.results.long_run import Branches, Stationary, StationaryList
    from mfg2gen.results.records import Equilibria, Equilibrium, Events, FiniteGame, Optimum
    from mfg2gen.results.solution import Solution
    from mfg2gen.results.stored import load_solution
    from mfg2gen.results.systems import Evaluated
    from mfg2gen.solver import Solver
    from mfg2gen.symbolic.equations import Equations
    from mfg2gen.symbolic.model import Model
    from mfg2gen.symbolic.network.equations import NetworkEquations
    from mfg2gen.symbolic.symbols import t

__all__ = [
    "Bifurcation",
    "Branch",
    "Branches",
    "BuildError",
    "Equations",
    "Equilibria",
    "Equilibrium",
    "Error",
    "Evaluated",
    "Event",
    "Events",
    "Finding",
    "FiniteGame",
    "Model",
    "ModelError",
    "NetworkEquations",
    "Optimum",
    "Report",
    "ResultWarning",
    "Solution",
    "SolveError",
    "Solver",
    "Stationary",
    "StationaryList",
    "build",
    "check",
    "derive",
    "load",
    "load_solution",
    "plot_sweep",
    "t",
]

_HOMES = {
    "Bifurcation": "records.long_run",
    "Branch": "records.long_run",
    "Branches": "results.long_run",
    "Equations": "symbolic.equations",
    "Equilibria": "results.records",
    "Equilibrium": "results.records",
    "Evaluated": "results.systems",
    "Event": "records.results",
    "Events": "results.records",
    "Finding": "checking.finding",
    "FiniteGame": "results.records",
    "NetworkEquations": "symbolic.network.equations",
    "Optimum": "results.records",
    "Report": "checking.report",
    "Stationary": "results.long_run",
    "StationaryList": "results.long_run",
    "Model": "symbolic.model",
    "Solution": "results.solution",
    "Solver": "solver",
    "build": "pipeline",
    "check": "checking.report",
    "derive": "pipeline",
    "load": "pipeline",
    "load_solution": "results.stored",
    "plot_sweep": "output.figures.phases",
    "t": "symbolic.symbols",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mfg2gen' has no attribute {name!r}")
    return getattr(import_module(f"mfg2gen.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
