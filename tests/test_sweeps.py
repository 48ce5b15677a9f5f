"""Sweeps, on every kind of executor, and through interruptions."""

import itertools
import json
import multiprocessing
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray
from helpers import EXAMPLES, ROOT, close, example, quietly, reference

import mfg2gen
from mfg2gen import ResultWarning, SolveError
from mfg2gen.cli.main import main
from mfg2gen.solving.line import schemes
from mfg2gen.sweeps import worker

GRID = {"kappa": [4, 8, 12], "horizon": [0.1, 0.25]}


def equals_one_by_one(data, name="potential", **options):
    for kappa in data.kappa.values:
        for horizon in data.horizon.values:
            point = data.sel(kappa=kappa, horizon=horizon)
            alone = quietly(
                reference("monotonicity").solve, name, horizon=horizon, parameters={"kappa": kappa}, **options
            )
            assert all(np.array_equal(point[field], values) for field, values in alone.fields.items())
            assert np.array_equal(point.time, alone.t) and point.warnings.item() == "\n".join(alone.warnings)


@pytest.mark.parametrize(
    "options",
    [
        {"formulation": "potential", "dt": 3e-4, "times": [0, 0.1001, 0.25]},
        {"formulation": "potential", "order": 5, "n": 30},
        {"formulation": "players", "n": 700},
        {"formulation": "primal", "n": 50, "dt": 7e-4},
        {"formulation": "players", "n": 200, "dt": 2.5e-3},  # The larger κ are unstable.
    ],
)
def test_runs_that_are_solved_together_equal_single_ones(options, monkeypatch):
    solver, together, integrate_all = reference("monotonicity"), [], schemes.integrate_all

    def counted(*arguments):
        together.extend(found := integrate_all(*arguments))
        return found

    monkeypatch.setattr(schemes, "integrate_all", counted)
    kappas = np.random.default_rng(0).uniform(1, 40, 60)
    with ThreadPoolExecutor(1) as one:
        data = quietly(solver.sweep, {"kappa": kappas}, executor=one, **options)
    assert len(together) > 5
    for kappa in kappas:
        point = data.sel(kappa=kappa)
        try:
            alone = quietly(solver.solve, parameters={"kappa": kappa}, **options)
        except SolveError as error:
            assert point.error.item() == str(error)
        else:
            assert all(np.array_equal(point[field], values) for field, values in alone.fields.items())
            assert point.warnings.item() == "\n".join(alone.warnings)


@pytest.mark.parametrize("options", [{}, {"times": [0, 0.3]}, {"dt": 7e-4, "n": 40}])
def test_a_phase_diagram_that_is_solved_in_batches_equals_its_single_points(options, monkeypatch):
    solver, together, integrate_all = reference("monotonicity"), [], schemes.integrate_all

    def counted(runs):
        found = integrate_all(runs)
        together.append({game.horizon for game, _ in runs[: len(found)]})
        return found

    monkeypatch.setattr(schemes, "integrate_all", counted)
    vary = {"kappa": [2, 9], "horizon": [*np.linspace(0.31, 0.6, 11), 0.3, 0.2]}  # The last is short of the times.
    with ThreadPoolExecutor(1) as one:
        data = quietly(solver.sweep, vary, executor=one, events=True, equilibria=0.3, **options)
    assert max(map(len, together)) > 2
    for kappa, horizon in itertools.product(*vary.values()):
        point, game = data.sel(kappa=kappa, horizon=horizon), {"parameters": {"kappa": kappa}, "horizon": horizon}
        try:
            alone, loss = quietly(solver.solve, **game, **options), solver.events(**game).monotonicity_loss
        except SolveError as error:
            assert point.error.item() == str(error)
            continue
        assert all(np.array_equal(point[field], values) for field, values in alone.fields.items())
        assert np.array_equal(point.monotonicity_loss_time_to_go, loss.time_to_go if loss else np.nan, equal_nan=True)
        assert point.equilibria == len(solver.equilibria(0.3, **game))


@pytest.fixture
def solved(monkeypatch):
    """The points that this process solves."""
    points, solve = [], worker._solve
    monkeypatch.setattr(worker, "_solve", lambda *arguments: points.append(arguments[2]) or solve(*arguments))
    return points


@pytest.mark.parametrize("name", ["potential", "players", "dual", "characteristics"])
def test_on_this_machines_cores(name):
    equals_one_by_one(quietly(reference("monotonicity").sweep, GRID, name, 40), name, n=40)


@pytest.mark.parametrize(
    "pool", [ThreadPoolExecutor, lambda k: ProcessPoolExecutor(k, multiprocessing.get_context("spawn"))]
)
def test_on_executors(pool):
    with pool(2) as executor:
        equals_one_by_one(reference("monotonicity").sweep(GRID, executor=executor))


def test_on_a_dask_cluster_that_loses_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    solver, options = reference("monotonicity"), {"dt": 1e-6}
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        distributed.LocalCluster(n_workers=0, scheduler_port=0, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--nthreads", "1"]
        command += ["--no-nanny", "--no-dashboard", "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        caches = [tmp_path / f"cache{k}" for k in range(2)]
        workers = [subprocess.Popen(command, cwd=tmp_path, env=os.environ | {"MFG2GEN_CACHE": str(c)}) for c in caches]
        try:
            client.wait_for_workers(2, timeout=60)
            equals_one_by_one(solver.sweep(GRID, executor=client))
            assert [len(list(cache.glob("*.so"))) for cache in caches] == [2, 2]

            def kill_midway():
                while not done.wait(0.01):
                    if len(busy := client.processing()) == 2 and all(busy.values()):
                        return workers[0].kill()

            done, killer = threading.Event(), threading.Thread(target=kill_midway)
            killer.start()
            try:
                data = solver.sweep({"kappa": np.linspace(1, 12, 40), "horizon": [0.25]}, executor=client, **options)
            finally:
                done.set()
            assert workers[0].poll() == -signal.SIGKILL
            equals_one_by_one(data, **options)

            arguments = ["--vary", "kappa=4,8", "--vary", "horizon=0.1,0.2", "--scheduler", cluster.scheduler_address]
            assert main(["sweep", str(EXAMPLES / "monotonicity.py"), *arguments, "-o", str(tmp_path / "s.nc")]) == 0
            equals_one_by_one(xarray.load_dataset(tmp_path / "s.nc"))
        finally:
            for process in workers:
                process.kill()
                process.wait()


def test_a_point_that_fails_is_recorded_and_the_rest_go_on():
    with pytest.warns(ResultWarning, match="2 of 3 points failed"):
        data = reference("monotonicity").sweep({"kappa": [-1, 12, 1e6]}, dt=1e-3)
    assert "must be positive" in data.error.item(0) and "stable limit" in data.error.item(2)
    assert data.w.notnull().all(["t", "zeta"]).values.tolist() == [False, True, False]


def test_events_and_equilibria():
    data = reference("shock").sweep({"horizon": [0.4, 2, 5]}, events=True, equilibria=[0.1, 0.45], times=[0])
    assert data.equilibria.sel(zeta0=0.1).values.tolist() == [1, 1, 3]
    np.testing.assert_allclose(data.shock_time_to_go, [np.nan, np.nan, 3 * np.pi / 4], atol=1e-4)
    np.testing.assert_allclose(data.monotonicity_loss_time_to_go, [np.nan, 0.574095, 0.574095], atol=1e-4)


@pytest.mark.parametrize(
    ("vary", "options", "pattern"),
    [
        ({"kapa": [1]}, {}, "Did you mean 'kappa'"),
        ({}, {}, "what to vary"),
        ({"kappa": []}, {}, "at least one"),
        ({"kappa": [1]}, {"ordr": 5}, "Did you mean 'order'"),
        ({"kappa": [1]}, {"parameters": {"kappa": 2}}, "both varied and fixed"),
        ({"kappa": [1]}, {"executor": 3}, "`executor` must be"),
        ({"kappa": np.ones(10**5), "horizon": np.ones(10**5)}, {}, "GB of memory"),
    ],
)
def test_refusals(vary, options, pattern):
    with pytest.raises(SolveError, match=pattern):
        reference("monotonicity").sweep(vary, **options)


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_sweep_resumes_without_redoing_work(tmp_path, solved, stop, ctrl_c):
    solver, path, journal = reference("monotonicity"), tmp_path / "sweep.nc", tmp_path / "sweep.nc.journal"
    command = ["sweep", str(EXAMPLES / "monotonicity.py"), "--vary", "kappa=1:60:60", "--dt", "1e-6", "-o", str(path)]
    process = subprocess.Popen([sys.executable, "-m", "mfg2gen", *command])
    while process.poll() is None and not (journal.exists() and journal.stat().st_size > 200_000):
        time.sleep(0.005)
    process.send_signal(stop)
    assert process.wait() in (-signal.SIGKILL, 130) and not path.exists()
    with closing(sqlite3.connect(journal)) as database:
        finished = {point for (point,) in database.execute("SELECT point FROM points")}
    assert 0 < len(finished) < 60

    vary = {"kappa": np.arange(1, 61)}
    with pytest.raises(SolveError, match="another sweep, which differs in its grid"):
        solver.sweep({"kappa": [1]}, dt=1e-6, path=path)
    resumed = solver.sweep(vary, dt=1e-6, path=path)
    assert sorted(solved) == sorted(set(range(60)) - finished) and not journal.exists()
    xarray.testing.assert_identical(resumed, solver.sweep(vary, dt=1e-6))


@pytest.mark.parametrize("name", ["potential", "dual"])
def test_a_finished_file_is_reused_and_guarded(tmp_path, solved, name):
    solver, path = reference("monotonicity"), tmp_path / "sweep.nc"
    first = quietly(solver.sweep, GRID, name, 20, path=path, events=True, equilibria=0.3)
    xarray.testing.assert_identical(
        quietly(solver.sweep, GRID, name, 20, path=path, events=True, equilibria=0.3), first
    )
    assert len(solved) == 6
    before = path.read_bytes()
    with pytest.raises(SolveError, match=r"another sweep.*model"):
        reference("shock").sweep({"horizon": [1]}, path=path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]
    solver.solve().save(path)
    with pytest.raises(SolveError, match="holds a solution, not a sweep"):
        solver.sweep(GRID, path=path)


def test_points_lost_with_their_executor_are_retried(tmp_path):
    solver, path = reference("monotonicity"), tmp_path / "sweep.nc"
    with ThreadPoolExecutor(1) as closed:
        pass
    with pytest.warns(ResultWarning, match="Not run"):
        solver.sweep(GRID, executor=closed, path=path)
    equals_one_by_one(solver.sweep(GRID, path=path))


def test_version_1_sweep_files_still_resume(tmp_path, solved):
    for name, redone in (("sweep_v1.nc", []), ("stopped_v1.nc.journal", [2])):
        shutil.copy(ROOT / "tests/stored" / name, tmp_path)
        data = reference("monotonicity").sweep(
            {"kappa": [4, 8, 12]}, n=10, path=tmp_path / name.removesuffix(".journal")
        )
        assert solved == redone and json.loads(data.attrs["varied"]) == ["kappa"]
        stored = xarray.load_dataset(ROOT / "tests/stored/sweep_v1.nc")
        close(data.w.sel(kappa=[4, 8]), stored.w.sel(kappa=[4, 8]), 0)
    close(data.w.sel(kappa=12), reference("monotonicity").solve(n=10).w, 0)


def test_phase_diagrams():
    solver = example("synchronisation")
    plane = solver.sweep({"eta": [0, 0.3, 0.6], "rho": [0, 0.5]}, n=20, events=True, equilibria=0.5)
    dual = quietly(reference("monotonicity").sweep, {"kappa": [4, 12]}, "dual", 20)
    for data, variable in (
        (plane, None),
        (plane, "equilibria"),
        (plane, "w"),
        (plane.sel(rho=0), None),
        (plane.sel(rho=0), "w"),
        (dual, None),
    ):
        ax = mfg2gen.plot_sweep(data, variable)
        assert ax.get_xlabel() in (r"$\eta$", r"$\kappa$") and (ax.lines or ax.collections)
        ax.figure.canvas.draw()
        plt.close(ax.figure)
