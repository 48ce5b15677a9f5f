"""What the second release stored still opens whole, is written in the same format, and is still the answer."""

import gzip
import json
import pickle
import shutil
from functools import cache

import matplotlib.pyplot as plt
import networks
import numpy as np
import pytest
import xarray
from helpers import ROOT, close, quietly, reference
from reference import many_states, models
from stored_games import START, SWEPT, results, three_standards, two_parties

import mfg2gen
from mfg2gen.sweeps import worker

STORED = ROOT / "tests/stored/v2"
SAVED = sorted(path.stem for path in STORED.glob("*.csv"))
RECORDED = json.loads((STORED / "reference_results.json").read_text())


@cache
def pickled():
    return pickle.loads(gzip.decompress((STORED / "objects.pickle.gz").read_bytes()))


@cache
def fresh():
    return quietly(results, mfg2gen.build(three_standards()), mfg2gen.build(two_parties()))


def assert_holds(data, name):
    """It has every variable and attribute of the stored file, and may have more."""
    stored = xarray.load_dataset(STORED / f"{name}.nc")
    attributes = {key: value for key, value in stored.attrs.items() if key != "mfg2gen_version"}
    assert {key: data.attrs[key] for key in attributes} == attributes
    for key, variable in stored.variables.items():
        assert data.variables[key].identical(variable), key


@pytest.mark.parametrize("name", SAVED)
def test_its_files_and_pickles_open_whole_and_are_written_as_they_were(name, tmp_path):
    for result in (pickled()[name], mfg2gen.load_solution(STORED / f"{name}.nc")):
        assert isinstance(result, type(pickled()[name])) and repr(result) == repr(pickled()[name])
        result = pickle.loads(pickle.dumps(result))
        for suffix in ("nc", "csv"):
            result.save(tmp_path / f"again.{suffix}")
        assert_holds(xarray.load_dataset(tmp_path / "again.nc"), name)
        assert (tmp_path / "again.csv").read_bytes() == (STORED / f"{name}.csv").read_bytes()
    assert result.plot().figure and "<table" in result._repr_html_()
    plt.close("all")


@pytest.mark.parametrize("name", sorted(set(SAVED) - {"equilibria", "paths", "branches"}))
def test_the_same_call_gives_the_same_numbers(name):
    ours, theirs = fresh()[name].to_xarray(), pickled()[name].to_xarray()
    if "eigenvalues_imag" in theirs:  # That release left equal real parts in the order of their round-off.
        order = np.lexsort((theirs.eigenvalues_imag, theirs.eigenvalues_real.round(9)))
        theirs["eigenvalues_imag"].values = np.take_along_axis(theirs.eigenvalues_imag.values, order, -1)
    for key in set(theirs.data_vars) - {"error", "exploitability", "stability"}:
        np.testing.assert_allclose(ours[key], theirs[key], atol=2e-7, err_msg=key)


def test_its_other_pickles():
    kept, solver = pickled(), mfg2gen.build(three_standards())
    for revived in (kept["solver"], mfg2gen.build(kept["model"])):
        close(revived.equilibrium(START).cost, kept["equilibrium"].cost, 1e-7)
    close([x.potential for x in kept["two"].equilibria(0.5)], [x.potential for x in kept["paths"]], 1e-8)
    for name, model in (("equations", three_standards()), ("two_equations", two_parties())):
        assert dict(kept[name].h) == dict(mfg2gen.derive(model).h) and "alpha" in str(kept[name])
    close(kept["values"], solver.U(START, 0), 1e-7)
    close([x.value for x in kept["bifurcations"]], [x.value for x in fresh()["branches"].bifurcations], 1e-7)
    assert kept["values"].count == 1 and kept["report"].ok and kept["events"].shock.zeta == pytest.approx(0.5, abs=1e-3)
    assert kept["branch"].theta.shape[1] == 3 and kept["stationary"].stability == "determinate"
    for name in ("finite_game", "two_finite_game"):
        assert kept[name].plot().figure and "players" in repr(kept[name])
    plt.close("all")


def test_its_generated_folder(tmp_path):
    solver = mfg2gen.load(shutil.copytree(STORED / "generated", tmp_path / "three"))
    close(solver.equilibrium(START).cost, pickled()["equilibrium"].cost, 1e-7)


@pytest.mark.parametrize(("name", "redone"), [("sweep.nc", []), ("stopped.nc.journal", [2])])
def test_its_sweeps_resume(name, redone, tmp_path, monkeypatch):
    solved, solve = [], worker._solve
    monkeypatch.setattr(worker, "_solve", lambda *arguments: solved.append(arguments[2]) or solve(*arguments))
    shutil.copy(STORED / name, tmp_path)
    data = mfg2gen.build(three_standards()).sweep(**SWEPT, path=tmp_path / name.removesuffix(".journal"))
    assert solved == redone
    close(data.theta, xarray.load_dataset(STORED / "sweep.nc").theta, 1e-7 if redone else 0)


@pytest.mark.parametrize("name", models.MODELS)
def test_its_results_for_two_states(name):
    solver, recorded = reference(name), RECORDED[name]
    close(solver.solve("players", n=40).w[0, ::10], recorded["players"], 1e-9)
    close(quietly(solver.solve, n=40).w[0, ::10], recorded["default"], 1e-9)
    close([path.w[0] for path in solver.equilibria(0.3)], recorded["equilibria"], 1e-8)


@pytest.mark.parametrize("name", many_states.MODELS)
def test_its_results_for_many_states(name):
    path = networks.reference(name).equilibrium(many_states.STARTS[name][0])
    close([path.cost, *path.theta[-1, :5]], RECORDED[name]["cost"] + RECORDED[name]["final shares"], 2e-7)
