"""Each example is asked every question that the manual offers for it. A warning fails, unless it is named here."""

import json
from contextlib import nullcontext

import numpy as np
import pytest
from helpers import EXAMPLES, ROOT, close, example

import mfg2gen
from mfg2gen import ResultWarning, SolveError
from mfg2gen.cli.main import main

MODELS = sorted(path.stem for path in EXAMPLES.glob("*.py") if "\nmodel = " in path.read_text(encoding="utf-8"))
SMALL = [name for name in MODELS if name not in ("ring", "aiyagari")]
COMPETING = ("consumer_choice", "paradigm_shift", "shock", "standards", "synchronisation")
AT_REST = {"monotonicity": "at a kink", "vaccination": "not isolated"}


def warns(text):
    return pytest.warns(ResultWarning, match=text) if text else nullcontext()


def start_of(solver):
    count = len(solver._games.model.network.states)
    return np.linspace(2, 1, count) / (1.5 * count)


def size_of(path):
    return np.abs(path.U).max()


@pytest.mark.parametrize("name", [*SMALL, "ring"])
def test_the_paths_of_an_example(name):
    solver = example(name)
    path, found, plan = (ask(start_of(solver)) for ask in (solver.equilibrium, solver.equilibria, solver.optimum))
    assert found.completeness != "partial" and max(x.exploitability for x in (*found, plan)) < 1e-6 * size_of(path)
    assert min(np.abs(x.U[0] - path.U[0]).max() for x in found) < 1e-6 * size_of(path)
    assert plan.cost <= min(x.cost for x in found) + 1e-7 * size_of(path)


@pytest.mark.parametrize("name", [name for name in [*SMALL, "ring"] if name != "contacts"])
def test_the_long_run_of_an_example(name):
    solver = example(name)
    with warns(AT_REST.get(name)):
        rests = solver.stationary()
    path, found = (ask(start_of(solver), horizon=np.inf) for ask in (solver.equilibrium, solver.equilibria))
    assert min(np.abs(x.U[0] - path.U[0]).max() for x in found) < 1e-6 * size_of(path)
    if all(rest.is_isolated for rest in rests):
        assert min(np.abs(rest.theta - path.theta[-1]).max() for rest in rests) < 1e-5
    if name != "epidemic":  # Without a discount, its planner drives the disease down for ever, and never settles.
        plan = solver.optimum(start_of(solver), horizon=np.inf)
        assert plan.exploitability < 1e-6 * size_of(plan)


def test_an_example_with_dates_has_no_long_run():
    solver = example("contacts")
    for ask in (solver.equilibrium, solver.equilibria, solver.optimum):
        with pytest.raises(SolveError, match=r"^An infinite horizon needs a model whose costs and rates do not"):
            ask(start_of(solver), horizon=np.inf)


@pytest.mark.parametrize("name", SMALL)
def test_the_values_of_an_example_at_every_start(name):
    solver, start = example(name), start_of(example(name))
    with warns(name in COMPETING and "several values compete"):
        U = solver.U(start, 0)
    assert min(np.abs(x.U[0] - U).max() for x in solver.equilibria(start)) < 1e-6 * np.abs(U).max()
    players = solver.solve("players", n=3, horizon=solver.horizon / 10)
    play = players.finite_game(np.bincount(np.arange(4) % len(start), minlength=len(start)) / 4)
    close(play.law.sum(axis=1), 1, 1e-9)


# Aiyagari's economy


@pytest.mark.parametrize("horizon", ["10", "inf"])
def test_the_economy_after_the_risk_falls(tmp_path, capsys, horizon):
    model, earlier, saved = str(EXAMPLES / "aiyagari.py"), str(tmp_path / "rest.nc"), str(tmp_path / "paths.nc")
    assert main(["stationary", model, "--set", "risk=0.12", "-o", earlier]) == 0
    assert main(["equilibria", model, "--from", earlier, "--horizon", horizon, "-o", saved]) == 0
    assert "1 equilibrium" in capsys.readouterr().out
    (path,), (before,), (after,) = *map(mfg2gen.load_solution, (saved, earlier)), example("aiyagari").stationary()
    wealth = path.means["K"]
    close(wealth[0], before.means["K"], 1e-12)
    assert path.exploitability < 1e-8 and not path.warnings[1:]
    if horizon == "inf":
        close(wealth[-1], after.means["K"], 1e-6)


def test_the_economy_against_another_solver(tmp_path):
    expected = json.loads((ROOT / "tests/reference/economy.json").read_text())
    source = (EXAMPLES / "aiyagari.py").read_text(encoding="utf-8")
    (tmp_path / "economy.py").write_text(source.replace("richest = 200,", "richest = 100,"), encoding="utf-8")
    solver = mfg2gen.build(tmp_path / "economy.py")
    start = np.repeat((0.25 / (0.25 + (40 - 1e-10) / 99)) ** np.arange(100), 2)
    path = solver.equilibrium(start / start.sum(), times=np.arange(101), tolerance=1e-6)
    for found, name in ((path.U[0], "U0"), (path.theta[-1], "thetaT"), (path.means["K"], "K_each_year")):
        close(found, expected[name], 1e-5 * np.abs(expected[name]).max())
    close(solver.stationary()[0].means["K"], expected["stationary K"], 1e-7)
