"""Paths of many states in files, figures, sweeps and commands."""

import multiprocessing
import pickle
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import EXAMPLES, close, example, python, quietly
from helpers import reference as two_states
from matplotlib import pyplot
from networks import VALUES, reference

import mfg2gen
from mfg2gen import SolveError
from mfg2gen.base import progress
from mfg2gen.cli.main import main

START, CENTRE = {"S": 0.9, "I": 0.1}, [0.3, 0.33, 0.37]


def same(one, other):
    for name in ("t", "theta", "U", "rates", "controls", "cost", "error", "exploitability"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))
    for name in ("states", "moves", "potential", "parameters", "formulas", "warnings"):
        assert getattr(one, name) == getattr(other, name)
    np.testing.assert_equal(one.means, other.means)


def test_a_path_is_stored_and_read_by_label(tmp_path):
    path = example("botnet").equilibrium({"US": 1})
    data = path.to_xarray()
    close(data.theta.sel(state="UI") + data.theta.sel(state="DI"), data.means.sel(mean="infected"), 1e-14)
    close(data.rates.sel(move="UI -> US"), 0.4, 0)
    path.save(tmp_path / "path.nc")
    same(mfg2gen.load_solution(tmp_path / "path.nc"), path)
    same(pickle.loads(pickle.dumps(path)), path)
    data.sortby(["state", "move", "t"], ascending=False).transpose().to_netcdf(tmp_path / "sorted.nc")
    same(mfg2gen.load_solution(tmp_path / "sorted.nc"), path)
    data.isel(state=[0, 1]).to_netcdf(tmp_path / "cut.nc")
    with pytest.raises(SolveError, match="altered"):
        mfg2gen.load_solution(tmp_path / "cut.nc")
    path.save(tmp_path / "path.csv")
    close(pd.read_csv(tmp_path / "path.csv")["theta_US"], path.theta[:, 3], 1e-15)


def test_a_list_of_equilibria_is_stored(tmp_path):
    found = reference("standards").equilibria(CENTRE)
    found.save(tmp_path / "all.nc")
    loaded = mfg2gen.load_solution(tmp_path / "all.nc")
    assert loaded.completeness == "consistent" and repr(loaded) == repr(found) and "theta_3(T)" in found._repr_html_()
    for pair in zip(loaded, found, strict=True):
        same(*pair)


def test_the_figures_name_the_states_and_the_moves():
    def legend(ax):
        return [text.get_text() for text in ax.get_legend().get_texts()]

    path = example("vaccination").equilibrium([0.4, 0.4, 0.2])
    assert legend(path.plot()) == legend(path.plot(field="U")) == ["S", "I", "R"]
    assert legend(path.plot(field="controls")) == ["S → R"] and len(legend(path.plot(field="rates"))) == 3
    assert len(reference("standards").equilibria(CENTRE).plot().lines) == 21
    assert reference("ring").equilibrium([0.005] * 200, tolerance=1e-3).plot().images[0].get_array().shape[0] == 200
    with pytest.raises(SolveError, match="Did you mean 'theta'"):
        path.plot(field="zeta")
    pyplot.close("all")


def test_a_generated_folder_solves_without_sympy_and_outlives_its_generator(tmp_path):
    expected = mfg2gen.build(EXAMPLES / "botnet.py", tmp_path).equilibrium({"US": 1}).cost
    code = f"import sys, mfg2gen; print(mfg2gen.load({str(tmp_path / 'botnet')!r}).equilibrium(dict(US=1)).cost)\n"
    assert python(code + "assert 'sympy' not in sys.modules") == str(expected)
    record = tmp_path / "botnet/mfg2gen.json"
    record.write_text(record.read_text().replace('"generator":"', '"generator":"another'))
    assert python(code) == str(expected)


def test_threads_share_a_solver_and_can_be_stopped():
    solver, stop = reference("migration"), threading.Event()
    start = VALUES["migration"]["starts"][0]["theta0"]
    with ThreadPoolExecutor(4) as threads:
        assert len(set(threads.map(lambda _: solver.equilibrium(start).cost, range(8)))) == 1
    stop.set()
    with (
        ThreadPoolExecutor(1, initializer=progress.stop_on, initargs=[stop]) as thread,
        pytest.raises(KeyboardInterrupt),
    ):
        thread.submit(solver.equilibrium, start).result()


def test_a_sweep_gives_the_numbers_of_single_solves_on_any_executor():
    from distributed import Client

    solver, vary = example("contacts"), {"beta": [0.2, 0.3], "horizon": [30, 50]}
    data = solver.sweep(vary, "equilibrium", theta0=START)
    path = solver.equilibrium(START, times=np.linspace(0, 30, 51), horizon=30, parameters={"beta": 0.3})
    point = data.sel(beta=0.3, horizon=30)
    assert point.theta.dims == ("t", "state") and point.cost == path.cost and (data.error == "").all()
    close(point.controls.sel(move="S -> I"), path.controls[:, 0], 1e-12)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        xr.testing.assert_identical(solver.sweep(vary, "equilibrium", executor=processes, theta0=START), data)
    with Client(
        processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None, set_as_default=False
    ) as client:
        xr.testing.assert_identical(solver.sweep(vary, "equilibrium", executor=client, theta0=START), data)
    assert mfg2gen.plot_sweep(data).collections and len(mfg2gen.plot_sweep(data.sel(horizon=30), "theta").lines) == 3
    pyplot.close("all")


def test_a_sweep_counts_records_failures_and_resumes(tmp_path, monkeypatch):
    from mfg2gen.solving import dispatch

    solver, file, solve, solved = reference("standards"), tmp_path / "sweep.nc", dispatch.equilibrium, []
    options = dict(vary={"kappa": [-1, 0.2, 1]}, formulation="equilibrium", theta0=CENTRE, equilibria=True, path=file)

    def watched(case, *arguments):
        solved.append(case.parameters["kappa"])
        return solve(case, *arguments)

    data = quietly(solver.sweep, **options)
    assert data.equilibria.values[1:].tolist() == [1, 7] and "positive" in data.error.values[0]
    unfinished = xr.load_dataset(file).sortby("state", ascending=False)
    unfinished["error"] = unfinished.error.astype(object).where(unfinished.kappa != 0.2, "Not run")
    unfinished.drop_encoding().to_netcdf(file)
    monkeypatch.setattr(dispatch, "equilibrium", watched)
    xr.testing.assert_identical(quietly(solver.sweep, **options), data)
    assert solved == [0.2]
    with pytest.raises(SolveError, match="another sweep"):
        solver.sweep(**options | {"theta0": [1, 0, 0]})
    with pytest.raises(SolveError, match="needs the starting shares"):
        solver.sweep({"kappa": [1]}, "equilibrium")
    with pytest.raises(SolveError, match="option 'dt'"):
        solver.sweep({"kappa": [1]}, "equilibrium", theta0=CENTRE, dt=0.1)


def test_the_commands(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["new", "model.py", "--from", "standards"]) == main(["show", "model.py"]) == 0
    assert "alpha_A_B = Max(0, z_A - z_B)" in capsys.readouterr().out
    assert main(["equilibria", "model.py", "--from", "A=0.3,B=0.33,C=0.37", "-o", "all.nc", "--plot", "all.png"]) == 0
    assert "7 equilibria from A = 0.3" in capsys.readouterr().out and len(mfg2gen.load_solution("all.nc")) == 7
    assert main(["equilibria", "model.py", "--from", "1,0,0", "--one", "-T", "3", "--set", "herding=2"]) == 0
    assert "theta(3)" in capsys.readouterr().out
    sweep = ["sweep", "model.py", "--vary", "herding=0:1:3", "--from", "A=1", "-o", "s.nc", "--plot", "s.png"]
    assert main([*sweep, "--field", "theta"]) == 0 and xr.load_dataset("s.nc").U.shape == (3, 51, 3)
    assert main(["equilibria", "model.py", "--from", "A=0.5,D=0.5"]) == main(["solve", "model.py", "-f", "dual"]) == 1
    errors = capsys.readouterr().err
    assert "'D' is not a state" in errors and "needs two states" in errors


def test_every_result_says_how_it_was_found_and_keeps_that_in_a_file(tmp_path):
    three, two, start = reference("cyclic"), two_states("shock"), [0.5, 0.3, 0.2]
    path = three.equilibrium(start)
    assert path.method.endswith("from a best response") and path.statistics["intervals"] > 0
    assert three.equilibrium(start, guess=path).method == "Anderson's method, from the guess"
    stored = [path, three.optimum(start), three.stationary()[0], two.equilibria(0.3)[1], two.solve("characteristics")]
    others = [two.events(), two.solve("players", 9).finite_game(0.5), three.U(start, 0)]
    assert all(result.method and sum(result.statistics.values()) > 0 for result in stored + others)
    for result in stored:
        result.save(tmp_path / "result.nc")
        again = mfg2gen.load_solution(tmp_path / "result.nc")
        assert (again.method, again.statistics) == (result.method, result.statistics)
