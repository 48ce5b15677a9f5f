"""Reading, drawing and storing a solution."""

import csv
import dataclasses
import json
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray
from helpers import ROOT, SHARES, VALUES, best, close, example, quietly, reference
from PIL import Image

import mfg2gen
from mfg2gen import ResultWarning, SolveError
from mfg2gen.output.figures import comparison
from mfg2gen.output.files import netcdf
from mfg2gen.records.settings import FORMULATIONS


def same(a, b):
    assert (a.formulation, a.parameters, a.settings, a.formulas, a.warnings, a.statistics) == (
        b.formulation, b.parameters, b.settings, b.formulas, b.warnings, b.statistics,
    )  # fmt: skip
    assert np.array_equal(a.t, b.t) and np.array_equal(a.grid, b.grid)
    assert all(np.array_equal(a.fields[k], b.fields[k]) and a.fields[k].dtype == b.fields[k].dtype for k in a.fields)


@pytest.mark.parametrize("name", FORMULATIONS)
def test_netcdf_round_trip(tmp_path, name):
    solution, path = quietly(reference("monotonicity").solve, name, 30, parameters={"kappa": 9}), tmp_path / "é run.nc"
    solution.save(path)
    same(mfg2gen.load_solution(path), solution)
    same(pickle.loads(pickle.dumps(solution)), solution)
    plain = xarray.load_dataset(path)
    xarray.testing.assert_identical(plain, solution.to_xarray())
    assert plain.attrs["mfg2gen_format"] == 1 and json.loads(plain.attrs["parameters"]) == {"kappa": 9}
    assert json.loads(plain.attrs["formulas"])["potential"] == "kappa*theta_1**2*theta_2**2"


def test_a_version_1_solution_still_opens():
    solution = mfg2gen.load_solution(ROOT / "tests/stored/solution_v1.nc")
    assert (solution.formulation, solution.parameters, solution.settings["n"]) == ("dual", {"kappa": 12}, 20)
    assert solution.settings["upsilon_range"] == (-2, 2) and "not the inverse" in solution.warnings[0]
    close(solution.Z[-1], np.clip((solution.upsilon + 1) / 2, 0, 1), 1e-15)


def test_version_1_equilibria_still_open():
    one, every = (mfg2gen.load_solution(ROOT / f"tests/stored/{kind}_v1.nc") for kind in ("equilibrium", "equilibria"))
    expected = [path["w"] for path in VALUES["shock"][1]["equilibria"]]
    close([path.w[0] for path in (one, *every)], [expected[0], *expected], 1e-8)


def test_files_that_are_not_a_whole_solution(tmp_path):
    solution, path = reference("shock").solve(), tmp_path / "run.nc"
    solution.save(path)
    whole, data = path.read_bytes(), solution.to_xarray()
    start = whole.index(solution.w[2].tobytes())
    flipped = whole[:start] + b"\xff" + whole[start + 1 :]
    for k, content in enumerate((b"", b"t,zeta\n", whole[: len(whole) // 2], whole[:-9], flipped)):
        (tmp_path / f"{k}.nc").write_bytes(content)
        with pytest.raises(SolveError, match="not a complete NetCDF"):
            mfg2gen.load_solution(tmp_path / f"{k}.nc")
    for altered, pattern in (
        (xarray.Dataset({"x": ("a", [1.0])}), "did not write"),
        (data.assign_attrs(mfg2gen_format=2), "Upgrade"),
        (data.drop_vars("w"), "altered"),
        (data.assign_attrs(parameters="__import__('os').getcwd()"), "altered"),
    ):
        netcdf.write(altered, path)
        with pytest.raises(SolveError, match=pattern):
            mfg2gen.load_solution(path)
    with pytest.raises(SolveError, match="no file"):
        mfg2gen.load_solution(tmp_path / "missing.nc")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(self, store, **options):
        raise OSError(28, "No space left on device")

    solution, path = reference("shock").solve(), tmp_path / "run.nc"
    solution.save(path)
    monkeypatch.setattr(xarray.Dataset, "dump_to_store", full_disk)
    with pytest.raises(SolveError, match="No space"):
        solution.save(path)
    same(mfg2gen.load_solution(path), solution)
    assert [file.name for file in tmp_path.iterdir()] == ["run.nc"]
    with pytest.raises(SolveError, match=r"\.nc for NetCDF, or \.csv"):
        solution.save(tmp_path / "run.txt")


def test_csv_holds_every_digit_and_keeps_text_as_text(tmp_path):
    solution = dataclasses.replace(reference("shock").solve(n=2), parameters={"=1+1;@x\n-2": 1.0}, warnings=("+A1",))
    solution.save(tmp_path / "run.csv")
    with open(tmp_path / "run.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["w"]) for row in rows if row["w"]] == solution.w.ravel().tolist()
    notes = [row["notes"] for row in rows if row["notes"]]
    assert notes[0] == "format: mfg2gen 1" and "parameter: =1+1,@x -2 = 1.0" in notes
    assert all(note[0].isalpha() for note in notes)


def test_interpolation(tmp_path):
    solution = reference("shock").solve("potential", 2000)
    close(solution.interpolate(SHARES, 4.6), best("shock_early"), 2e-3)
    assert solution.interpolate(SHARES[:, None], [0, 1]).shape == (5, 2)
    with pytest.raises(SolveError, match="`zeta` must lie between 0 and 1"):
        solution.interpolate(1.5, 0)
    solution.save(tmp_path / "run.nc")
    with pytest.warns(ResultWarning, match="linearly"):
        close(
            mfg2gen.load_solution(tmp_path / "run.nc").interpolate(0.1, 0.25), [0.75, 0.25] @ solution.w[:2, 200], 1e-14
        )


def test_the_full_forms():
    solver, theta = reference("shock_early"), (SHARES, 1 - SHARES)
    w, U1, Upsilon = (best("shock_early", key) for key in ("w", "U1", "Upsilon"))
    close(solver.solve("characteristics").U(theta, 0), [U1, U1 - w], 1e-7)
    close(solver.solve("potential", order=5).Psi(theta, 0), Upsilon, 1e-7)
    dual = solver.solve("dual_potential", 1000, order=5)
    close(dual.Theta((U1, U1 - w), 0), theta, 1e-4)
    close(dual.V((U1, U1 - w), 0), SHARES * U1 + (1 - SHARES) * (U1 - w) - Upsilon, 1e-4)
    with pytest.raises(SolveError, match="U1 comes from `players`"):
        solver.solve().U(theta, 0)
    with pytest.raises(SolveError, match="add up to 1"):
        solver.solve().Psi((0.2, 0.2), 0)


def test_the_legendre_transform_sets_upsilon_beside_phi():
    solver, w, Upsilon = reference("shock_early"), best("shock_early"), best("shock_early", "Upsilon")
    close(solver.solve("potential", 1000, order=5).legendre(w)[0], SHARES * w - Upsilon, 1e-6)
    close(solver.solve("dual_potential", 1000, order=5).legendre(SHARES)[0], Upsilon, 1e-4)


@pytest.mark.parametrize(("name", "order", "n"), [("players", 1, 200), ("potential", 1, 200), ("potential", 5, 40)])
def test_a_solution_estimates_its_own_error(name, order, n):
    solution = reference("entropic").solve(name, n, order=order)
    true = np.abs(solution.w[0] - reference("entropic").solve("characteristics", n, tolerance=1e-11).w[0])
    assert solution.estimate_error()["w"][0].max() == pytest.approx(true.max(), rel=0.2)


def test_every_picture_draws_on_given_axes():
    solver = reference("tilted")
    solution = solver.solve()
    pictures = [solution.plot, solver.equilibria(0.45).plot, solver.equilibria(0.45)[0].plot, solver.events().plot]
    pictures += [lambda ax, kind=kind: solution.plot(ax, kind) for kind in ("map", "fold")]
    pictures += [solver.solve("players", 29).finite_game(0.4, 5).plot, quietly(solver.solve, "dual").plot]
    for picture in pictures:
        figure, ax = plt.subplots()
        assert picture(ax) is ax
        assert ax.get_xlabel() and ax.get_ylabel() and ax.get_legend() and ax.lines
        figure.canvas.draw()
        plt.close(figure)
    with pytest.raises(SolveError, match="Did you mean 'map'"):
        solution.plot(kind="mapp")


def test_an_animation(tmp_path):
    reference("shock").solve().animate(tmp_path / "run.gif", frames=8)
    assert Image.open(tmp_path / "run.gif").n_frames == 8


@pytest.mark.parametrize(("name", "inverts"), [("shock_early", True), ("monotonicity", False)])
def test_the_comparison_says_where_Z_is_not_the_inverse(name, inverts):
    runs = {f: quietly(reference(name).solve, f) for f in ("players", "potential", "dual", "dual_potential")}
    titles = [ax.get_title() for ax in comparison.figure(runs, []).axes]
    assert sum("is not the inverse" in title for title in titles) == (0 if inverts else 3)


@pytest.mark.parametrize("states", [2, 3])
def test_a_coarse_tolerance_is_made_finer_by_every_method(states):
    solver = example("shock" if states == 2 else "standards")
    assert quietly(solver.solve, "characteristics", 2, horizon=0.1, tolerance=0.1).settings["tolerance"] == 0.01
    assert solver.equilibrium(np.arange(1, states + 1) / (states * (states + 1) / 2), tolerance=0.1).error < 0.01
