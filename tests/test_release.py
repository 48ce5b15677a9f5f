"""The promises of the first release: each name that it documented, and each kind of object that it pickled.

Programs written for that release look like this, so these tests may grow and must not otherwise change.
"""

import gzip
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy as sp
from helpers import EXAMPLES, ROOT, SHARES, best, close, quietly, reference

import mfg2gen
from mfg2gen.cli.main import main

FIELDS = {
    "players": ("zeta", "U1", "U2", "w"),
    "primal": ("zeta", "w"),
    "potential": ("zeta", "Upsilon", "w"),
    "dual": ("upsilon", "Z"),
    "dual_potential": ("upsilon", "Phi", "Z"),
    "characteristics": ("zeta", "w", "U1", "U2", "count"),
}
SECOND = str(EXAMPLES / "monotonicity.py")


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def test_the_package():
    assert all(issubclass(getattr(mfg2gen, f"{kind}Error"), mfg2gen.Error) for kind in ("Model", "Build", "Solve"))
    assert issubclass(mfg2gen.ResultWarning, Warning) and isinstance(mfg2gen.t, sp.Symbol)
    report = mfg2gen.check(model=EXAMPLES / "shock.py")
    assert report.ok and all(f.claim and isinstance(f.detail, str) for f in report)
    assert {f.status for f in report} <= {"proved", "sampled", "failed"}
    mfg2gen.build(model=SECOND, out="generated", name="second")
    solver = mfg2gen.load(path="generated/second")
    assert (dict(solver.parameters), solver.horizon) == ({"kappa": 12}, 0.25)
    data = solver.sweep(vary={"kappa": [4, 8]}, formulation="primal", n=20, executor=None)
    ax = plt.subplots()[1]
    assert mfg2gen.plot_sweep(data=data, variable="w", ax=ax) is ax


def test_the_equations():
    e = mfg2gen.derive(model=EXAMPLES / "shock.py")
    at = {e.w: 2, e.zeta: sp.Rational(1, 4), e.upsilon: 0, e.z[1]: 2, e.z[2]: 0}
    at |= {e.theta[1]: sp.Rational(1, 4), e.theta[2]: sp.Rational(3, 4)}
    found = [e.alpha[1], e.rates[1], e.h[1], e.g[1], e.r, e.q, e.F, e.H, e.H_reduced, e.w_T, e.Z_T]
    expected = [2, 2, -1.25, -0.5, 0.5, -1.5, 0.1875, -0.3125, -0.3125, -0.5, 0.5]
    close([float(formula.subs(at)) for formula in found], expected, 0)
    assert sp.simplify(e.Upsilon_T.diff(e.zeta) - e.w_T) == 0 and e.Phi_T.has(e.upsilon)
    names = "primal_system dual_system primal dual hamilton_jacobi dual_hamilton_jacobi potential dual_potential"
    assert all(isinstance(equation, sp.Equality) for name in names.split() for equation in e.pdes[name])


def test_the_solver():
    solver, at = reference("shock"), {"w": 2, "zeta": 0.25, "t": 0, "parameters": None}
    close([solver.alpha(i=1, **at), solver.h(i=1, **at), solver.g(i=1, **at)], [2, -1.25, -0.5], 0)
    close([solver.r(**at), solver.q(**at), solver.H_reduced(**at)], [0.5, -1.5, -0.3125], 0)
    found = solver.equilibria(zeta0=0.3, horizon=None, parameters=None)
    path, events = found[0], solver.events(horizon=None, parameters=None)
    assert isinstance(found, list) and len(found) == 3 and not found.warnings and not events.warnings
    close([path.w[0], path.U1[0] - path.U2[0]], best("shock")[1], 1e-8)
    assert path.rates.shape == path.controls.shape == (len(path.t), 2) and path.potential < found[1].potential
    assert path.exploitability < 1e-6
    assert solver.exploitability(t=path.t, zeta=path.zeta, controls=path.controls, parameters=None) < 1e-6
    assert events.monotonicity_loss.time_to_go < events.shock.time_to_go and abs(events.shock.zeta - 0.5) < 1e-4
    ax = plt.subplots()[1]
    assert all(result.plot(ax=ax) is ax for result in (found, path, events))


def test_the_solutions():
    solver, found = reference("shock"), {}
    for name, (grid, *fields) in FIELDS.items():
        options = {"upsilon": {"upsilon_range": (-2, 2)}, "zeta": {"threads": 1}}[grid]
        options |= {"tolerance": 1e-8} if name == "characteristics" else {}
        found[name] = solution = quietly(
            solver.solve, name, n=100, dt=None, order=1, horizon=5, times=None, parameters=None, **options
        )
        assert set(solution.fields) == set(fields) and getattr(solution, grid).shape == (101,)
        assert all(getattr(solution, field).shape == (6, 101) for field in fields) and solution.t[-1] == 5
        assert (solution.formulation, solution.parameters, solution.settings["n"]) == (name, {}, 100)
        assert solution.formulas and isinstance(solution.statistics, dict)
        assert all(isinstance(text, str) for text in solution.warnings)
    players, potential, dual = found["players"], found["potential"], found["dual_potential"]
    close(found["characteristics"].interpolate(x=SHARES, t=0, field=None), best("shock"), 1e-6)
    close(players.U(theta=(0.25, 0.75), t=5), [0.25, 0.75], 1e-15)
    close(potential.Psi(theta=(0.5, 0.5), t=5), potential.Upsilon[-1, 50], 0)
    close(dual.Theta(upsilon=(1, 1), t=5), [0.5, 0.5], 1e-12)
    close(dual.V(upsilon=(1, 1), t=5), dual.Phi[-1, 50] + 1, 1e-12)
    close(potential.legendre(points=[0])[-1], dual.Phi[-1, 50], 1e-12)
    close(potential.shocks(field=None)[0], [0.5], 1e-3)
    assert set(potential.estimate_error()) == {"Upsilon", "w"}
    game, ax = players.finite_game(zeta0=30 / 101, paths=2, seed=0), plt.subplots()[1]
    close(game.law @ game.shares, game.mean, 1e-12)
    assert game.paths.shape == (len(game.t), 2) and game.plot(ax=ax) is ax
    assert all(potential.plot(ax=ax, kind=kind, field=None) is ax for kind in ("profiles", "map", "fold"))
    potential.animate(path="run.html", field=None, frames=2)
    potential.save(path="run.nc")
    close(mfg2gen.load_solution(path="run.nc").w, potential.to_xarray().w, 0)


@pytest.mark.parametrize(
    "command",
    [
        "new model.py --from shock",
        "build MODEL --out generated",
        "show MODEL --latex",
        "show MODEL --code",
        "check MODEL",
        "cache list",
        "solve MODEL -f primal -n 20 --dt 1e-3 --set kappa=9 -o run.nc --plot run.png",
        "compare MODEL -n 20 --order 5",
        "equilibria MODEL --from 0.3",
        "sweep MODEL --vary kappa=0:20:3 -o sweep.nc",
    ],
)
def test_the_commands(command, capsys):
    assert main([SECOND if word == "MODEL" else word for word in command.split()]) == 0 and capsys.readouterr().out


def test_its_pickles():
    """Example II at κ = 12. The numbers are those that the release held."""
    kept = pickle.loads(gzip.decompress((ROOT / "tests/stored/objects_v1.pickle.gz").read_bytes()))
    solver, solution, path = reference("monotonicity"), kept["solution"], kept["equilibria"][0]
    for revived in (kept["solver"], mfg2gen.build(kept["model"])):
        close(revived.solve().w, solver.solve().w, 1e-13)
    assert kept["equations"].q == mfg2gen.derive(kept["model"]).q and "alpha" in str(kept["numerical_equations"])
    close(solution.Z[-1], np.clip((solution.upsilon + 1) / 2, 0, 1), 1e-15)
    assert path.w[0] == 0.14261563080176815 and kept["finite_game"].mean[-1] == 0.3994651982529092
    close(kept["events"].monotonicity_loss.time_to_go, 0.157956, 1e-6)
    assert kept["report"].ok and isinstance(kept["error"], mfg2gen.Error)
    for name in ("solution", "equilibria", "events", "finite_game"):
        assert kept[name].plot().figure and repr(kept[name]) and "<table" in kept[name]._repr_html_()
    for result in (solution, path):
        result.save("again.nc")
        close(mfg2gen.load_solution("again.nc").t, result.t, 0)
    assert all(pickle.loads(pickle.dumps(thing)) is not None for thing in kept.values())
