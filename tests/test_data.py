"""Results and inputs as they are in real use: rearranged, copied, from other libraries, and under real paths."""

import copy
import os
import pickle
import shutil
import stat
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray
from helpers import EXAMPLES, close, quietly, reference

import mfg2gen
from mfg2gen import SolveError
from mfg2gen.cli.main import main

SHOCK = str(EXAMPLES / "shock.py")
GRID = {"kappa": [8, 4, 12], "horizon": [0.1, 0.2]}


@pytest.mark.parametrize(
    "rearrange",
    [
        lambda data: data.sortby("kappa"),
        lambda data: data.transpose("zeta", "horizon", "kappa", ...),
        lambda data: data.isel(zeta=slice(None, None, -1), horizon=[1, 0]),
        lambda data: xarray.concat([data.sel(kappa=[12]), data.sel(kappa=[4, 8])], "kappa", data_vars="minimal"),
    ],
)
def test_a_rearranged_sweep_resumes_by_label(tmp_path, rearrange):
    solver, path = reference("monotonicity"), tmp_path / "sweep.nc"
    rearrange(solver.sweep(GRID, n=20, path=path)).to_netcdf(path)
    for data in (solver.sweep(GRID, n=20, path=path), xarray.load_dataset(path)):
        for kappa in GRID["kappa"]:
            for horizon in GRID["horizon"]:
                alone = solver.solve(n=20, horizon=horizon, parameters={"kappa": kappa})
                close(data.w.sel(kappa=kappa, horizon=horizon).sortby("zeta").transpose(..., "zeta"), alone.w, 1e-13)


@pytest.mark.parametrize(
    "alter",
    [
        lambda data: data.isel(zeta=slice(5)),
        lambda data: data.sel(kappa=[12, 4]),
        lambda data: data.assign_coords(kappa=[1.0, 2.0, 3.0]),
        lambda data: data.assign(mine=data.w.mean("zeta")).sel(kappa=[4]),
    ],
)
def test_a_sweep_file_that_would_lose_something_is_refused_and_kept(tmp_path, alter):
    solver, path = reference("monotonicity"), tmp_path / "sweep.nc"
    alter(solver.sweep(GRID, n=20, path=path)).to_netcdf(path)
    before = path.read_bytes()
    with pytest.raises(SolveError, match="left as it is"):
        solver.sweep(GRID, n=20, path=path)
    assert path.read_bytes() == before


def test_a_phase_diagram_is_drawn_by_label():
    data = reference("monotonicity").sweep(GRID, n=20).sel(horizon=0.2)
    drawn = [mfg2gen.plot_sweep(d, "w").collections[0] for d in (data, data.sortby("kappa").transpose())]
    close(drawn[0].get_array(), drawn[1].get_array(), 0)
    close(drawn[0].get_coordinates(), drawn[1].get_coordinates(), 0)
    plt.close("all")


def test_a_rearranged_solution_is_read_by_label_or_refused(tmp_path):
    solution, path = reference("shock").solve(n=20), tmp_path / "run.nc"
    data = solution.to_xarray()
    for changed in (data.transpose(), data.sortby("zeta", ascending=False), data.isel(t=[3, 1, 0, 2, 5, 4])):
        changed.to_netcdf(path)
        loaded = mfg2gen.load_solution(path)
        for name in ("t", "zeta", "w", "Upsilon", "controls"):
            close(getattr(loaded, name), getattr(solution, name), 0)
    data.isel(zeta=slice(3, 7), t=2).to_netcdf(path)
    part = mfg2gen.load_solution(path)
    close(part.interpolate(0.22, 2), solution.interpolate(0.22, 2), 1e-15)
    with pytest.raises(SolveError, match="zeta"):
        part.interpolate(0.9, 2)
    for changed in (xarray.concat([data, data], "t"), data.drop_vars("zeta"), data.drop_vars("w")):
        changed.to_netcdf(path)
        with pytest.raises(SolveError, match="xarray"):
            mfg2gen.load_solution(path)


def test_copies_are_independent_and_keep_the_solver():
    solver = reference("shock")
    solution, path = solver.solve(n=20), solver.equilibria(0.1)[0]
    for result in (solution, path):
        before = result.w.copy()
        result.to_xarray().w.values[...] = 7
        close(result.w, before, 0)
    for twin in (copy.copy(solution), copy.deepcopy(solution)):
        close(twin.estimate_error()["w"], solution.estimate_error()["w"], 0)
    assert not np.shares_memory(twin.w, solution.w)


def test_numbers_from_numpy_pandas_and_xarray():
    solver, shares = reference("monotonicity"), [0.2, 0.7]
    expected = solver.solve(n=20, horizon=0.25, times=[0, 0.125], parameters={"kappa": 4})
    for scalar, vector in ((np.float32, np.array), (np.array, pd.Series), (xarray.DataArray, xarray.DataArray)):
        for parameters in ({"kappa": scalar(4)}, pd.Series({"kappa": 4})):
            found = solver.solve(n=np.int16(20), horizon=scalar(0.25), times=vector([0, 0.125]), parameters=parameters)
            close(found.w, expected.w, 0)
        close(found.interpolate(vector(shares), scalar(0)), expected.interpolate(shares, 0), 0)
        close(solver.alpha(np.int64(1), vector([0.5, -1]), scalar(0.5)), [0.5, 0], 0)
        assert solver.sweep({"kappa": vector([4, 8])}, n=20).kappa.values.tolist() == [4, 8]
        close(solver.equilibria(scalar(0.25))[0].w, solver.equilibria(0.25)[0].w, 0)
    equations = mfg2gen.derive(SHOCK)
    assert equations.alpha[np.int64(1)] == equations.alpha[1]


def test_the_home_folder_links_and_any_alphabet(tmp_path, monkeypatch):
    home, solver = tmp_path / "José 数", reference("monotonicity")
    home.mkdir()
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.chdir(tmp_path)
    solution = solver.solve(n=20)
    (home / "link.nc").symlink_to(home / "résultat.nc")
    solution.save("~/link.nc")
    assert (home / "link.nc").is_symlink()
    close(mfg2gen.load_solution("~/résultat.nc").w, solution.w, 0)
    solution.save("~/表.csv")
    solver.sweep({"kappa": [4]}, n=20, path="~/κ.nc")
    shutil.copy(EXAMPLES / "monotonicity.py", home / "model.py")
    mfg2gen.build("~/model.py", "~/générés")
    close(mfg2gen.load("~/générés/model").solve(n=20).w, solution.w, 1e-13)
    assert {"表.csv", "κ.nc"} < set(os.listdir(home)) and os.listdir(tmp_path) == [home.name]


@pytest.mark.parametrize("name", ["run.nc", "run.csv"])
def test_a_file_keeps_its_permissions(tmp_path, name):
    path = tmp_path / name
    path.touch()
    path.chmod(0o640)
    reference("shock").solve(n=20).save(path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o640 and path.stat().st_size


@pytest.mark.parametrize(("redirect", "status"), [("| true", 0), (">&- 2>&-", 0), ("> /dev/full", 1)])
def test_the_file_is_written_whatever_becomes_of_the_output(tmp_path, redirect, status):
    if "/dev/full" in redirect and not os.path.exists("/dev/full"):
        pytest.skip("no full device here")
    solver, command = reference("shock"), [sys.executable, "-m", "mfg2gen", "solve", SHOCK, "-o", "run.nc"]
    done = subprocess.run(["sh", "-c", f'"$@" {redirect}', "sh", *command], cwd=tmp_path, capture_output=True)
    assert b"Traceback" not in done.stderr and b"Exception" not in done.stderr and done.returncode == status
    close(mfg2gen.load_solution(tmp_path / "run.nc").w, solver.solve().w, 1e-13)


def test_streams_with_only_write_and_flush(tmp_path, monkeypatch):
    class Logger:
        lines = ""

        def write(self, text):
            Logger.lines += text

        def flush(self):
            pass

    monkeypatch.setattr(sys, "stdout", Logger())
    monkeypatch.setattr(sys, "stderr", Logger())
    assert main(["sweep", str(EXAMPLES / "monotonicity.py"), "--vary", "kappa=1,2", "-o", f"{tmp_path}/s.nc"]) == 0
    assert "Solved 2 of 2" in Logger.lines


def test_the_controls_and_rates_are_saved(tmp_path):
    solver = reference("shock")
    solution, found = solver.solve(n=20), solver.equilibria(0.3)
    expected = np.stack([np.maximum(solution.w, 0), np.maximum(-solution.w, 0)], axis=-1)
    solution.save(tmp_path / "run.nc")
    for result in (solution, mfg2gen.load_solution(tmp_path / "run.nc"), pickle.loads(pickle.dumps(solution))):
        close(result.controls, expected, 1e-15)
        close(result.rates, expected, 1e-15)
    solution.save(tmp_path / "run.csv")
    close(pd.read_csv(tmp_path / "run.csv").rate_2, expected[..., 1].ravel(), 1e-15)

    found.save(tmp_path / "all.nc")
    found[1].save(tmp_path / "one.nc")
    loaded = [*mfg2gen.load_solution(tmp_path / "all.nc"), mfg2gen.load_solution(tmp_path / "one.nc")]
    for ours, theirs in zip([*found, found[1]], loaded, strict=True):
        for name in ("t", "zeta", "w", "U1", "U2", "controls", "rates", "potential", "exploitability"):
            close(getattr(theirs, name), getattr(ours, name), 0)
    quietly(found[0].save, tmp_path / "one.csv")
    close(pd.read_csv(tmp_path / "one.csv").control_1, np.maximum(found[0].w, 0), 1e-15)
