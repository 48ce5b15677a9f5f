"""Call every public method of an installed mfg2gen once. A warning that another library aims at ours is an error."""

import io
import math
import pickle
import warnings
from importlib.resources import files
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np

import mfg2gen

matplotlib.use("Agg")
EXAMPLES = Path(str(files("mfg2gen") / "examples"))
called: set[str] = set()


def ask(owner: Any, name: str, *arguments: Any, **options: Any) -> Any:
    """Call a method, and then show, draw, save and pickle its result in every way that it offers."""
    import matplotlib.pyplot as plt

    called.add(name)
    result = getattr(owner, name)(*arguments, **options)
    repr(result)
    if hasattr(result, "_repr_html_"):
        result._repr_html_()
    if type(result).__module__.startswith("mfg2gen.results") and not isinstance(result, np.ndarray):
        if hasattr(result, "plot"):
            result.plot()
            plt.gcf().savefig(io.BytesIO(), format="png", dpi=30)
        if hasattr(result, "save"):
            result.save("result.nc")
            assert set(mfg2gen.load_solution("result.nc").to_xarray().variables) == set(result.to_xarray().variables)
        pickle.loads(pickle.dumps(result))
    plt.close("all")
    return result


def of_any_game(name: str, start: list[float], parameter: str) -> mfg2gen.Solver:
    equations = mfg2gen.derive(EXAMPLES / f"{name}.py")
    assert str(equations) and equations._repr_latex_() and equations.pdes
    assert mfg2gen.check(EXAMPLES / f"{name}.py").ok
    mfg2gen.build(EXAMPLES / f"{name}.py", "built")
    solver = mfg2gen.load(f"built/{name}")
    value = solver.parameters[parameter]

    path = ask(solver, "equilibrium", start)
    path.save("path.csv")
    assert ask(solver, "optimum", start).cost <= min(x.cost for x in ask(solver, "equilibria", start)) + 1e-7
    assert ask(solver, "equilibrium", start, horizon=math.inf).exploitability < 1e-6
    assert all(rest.stability for rest in ask(solver, "stationary"))
    ask(solver, "branches", parameter, (value, 1.05 * value))
    vary = {parameter: [value, 1.1 * value]}
    mfg2gen.plot_sweep(ask(solver, "sweep", vary, theta0=start, path=f"{name}_paths.nc"), "cost")
    ask(solver, "sweep", vary, n=8, path=f"{name}_grids.nc")
    for system in ("U", "Psi"):
        assert np.isfinite(ask(solver, system, start, 0)).all()

    for formulation in ("potential", "players"):
        solution = ask(solver, "solve", formulation, 9)
        solution.interpolate(start if len(start) > 2 else start[0], 0)
        solution.shocks()
        solution.estimate_error()
        ask(solution, "path", start)
    assert ask(solution, "finite_game", start, paths=2).exploitability >= 0
    ask(solver, "solve", "characteristics", 3)
    return solver


def of_two_states(solver: mfg2gen.Solver) -> None:
    for formulation in ("primal", "dual", "dual_potential"):
        ask(solver, "solve", formulation, 20, horizon=0.1)
    solution = ask(solver, "solve", "potential", 20, horizon=0.1)
    solution.legendre([0.0, 0.5])
    solution.animate("potential.gif")
    ask(solver, "events")
    path = solver.equilibrium(0.3)
    assert ask(solver, "exploitability", path.t, path.zeta, path.controls) < 1e-6
    for name in ("alpha", "h", "g"):
        ask(solver, name, 1, 0.5, 0.3)
    for name in ("r", "q", "H_reduced"):
        ask(solver, name, 0.5, 0.3)
    for system in ("Theta", "V"):
        ask(solver, system, [0.1, 0.2], 0.99 * solver.horizon)


if __name__ == "__main__":
    for category in (DeprecationWarning, FutureWarning, RuntimeWarning):
        warnings.filterwarnings("error", category=category, module="mfg2gen")
    warnings.simplefilter("ignore", mfg2gen.ResultWarning)
    assert files("mfg2gen").joinpath("py.typed").is_file()
    of_any_game("standards", [0.8, 0.1, 0.1], "herding")
    of_two_states(of_any_game("monotonicity", [0.3, 0.7], "kappa"))
    methods = {name for name in dir(mfg2gen.Solver) if callable(getattr(mfg2gen.Solver, name)) and name[0] != "_"}
    assert methods <= called, f"These methods of Solver are not called: {methods - called}"
