"""Tight memory, other builds of our libraries, and odd working folders."""

import os
import sys

import numpy as np
import pytest
import sympy as sp
import xarray
from helpers import EXAMPLES, close, example, game, python
from networks import build, effort
from scipy.linalg import cython_lapack

import mfg2gen
from mfg2gen import SolveError
from mfg2gen.base import resources

STANDARDS = f"import numpy as np, mfg2gen\nsolver = mfg2gen.build({str(EXAMPLES / 'standards.py')!r})\n"


def test_blas_has_its_threads_back_after_sweeps():
    code = """
import scipy.linalg, threadpoolctl
def counts():
    return [x["num_threads"] for x in threadpoolctl.threadpool_info() if x["user_api"] == "blas"]
before = counts()
for attempt in range(5):  # Which worker ends last is a matter of chance.
    solver.sweep({"horizon": np.linspace(0.1, 0.3, 12)}, theta0=[0.8, 0.1, 0.1])
    assert counts() == before
print(len(before))
"""
    assert int(python(STANDARDS + code, env=os.environ | {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}))


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces the limit.")
def test_a_limit_on_the_address_space_counts_as_the_memory():
    code = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
for job in (lambda: solver.solve(n=6000), lambda: solver.equilibrium([1, 0, 0], times=np.linspace(0, 1, 2 * 10**7))):
    try:
        job()
    except mfg2gen.SolveError as error:
        print(error)
"""
    assert python(STANDARDS + code).count("GB of memory") == 2


def test_what_cannot_fit_is_refused_before_the_work(monkeypatch):
    solver, start = example("ring"), np.full(200, 1 / 200)
    (rest,) = example("aiyagari").stationary()
    monkeypatch.setattr(resources, "memory", lambda: 1e6)
    for job in (
        lambda: solver.equilibrium(start, times=np.linspace(0, 1, 10**4)),
        lambda: solver.U(start, 0),
        lambda: rest.eigenvalues,
    ):
        with pytest.raises(SolveError, match="GB of memory"):
            job()


def test_no_kernel_calls_lapack_through_its_table_of_pointers(monkeypatch):
    """Its integers have 32 or 64 bits, by the build of SciPy."""
    monkeypatch.setattr(cython_lapack, "__pyx_capi__", {})
    assert len(mfg2gen.build(EXAMPLES / "standards.py").equilibria([0.3, 0.33, 0.37])) == 7


def test_a_potential_is_real_where_numpy_gives_every_eigenvalue_as_complex(monkeypatch, recwarn):
    solver = build(states=3, cost=lambda i, theta, mu: effort(mu) + theta[i] + i / 10, terminal=0, horizon=1)
    expected, eigvals = solver.equilibrium([0.8, 0.1, 0.1]).potential, np.linalg.eigvals
    monkeypatch.setattr(np.linalg, "eigvals", lambda matrix: eigvals(matrix) + 0j)
    assert solver.equilibrium([0.8, 0.1, 0.1]).potential == expected and not recwarn


def test_a_working_folder_that_was_deleted(tmp_path, monkeypatch):
    path = example("standards").equilibrium([0.8, 0.1, 0.1])
    (tmp_path / "gone").mkdir()
    monkeypatch.chdir(tmp_path / "gone")
    (tmp_path / "gone").rmdir()
    with pytest.raises(mfg2gen.Error, match="working folder, which has been deleted"):
        path.save("path.nc")
    path.save(tmp_path / "path.nc")
    assert mfg2gen.load_solution(tmp_path / "path.nc").cost == path.cost


def test_an_empty_folder_beside_a_model_hides_no_package(tmp_path):
    (tmp_path / "mpl_toolkits").mkdir()
    (tmp_path / "model.py").write_text("import mpl_toolkits.axes_grid1\n" + (EXAMPLES / "shock.py").read_text())
    assert python(f"import mfg2gen; print(mfg2gen.derive({str(tmp_path / 'model.py')!r}).model.horizon > 0)") == "True"


def test_a_sweep_to_a_file_over_a_name_that_netcdf_normalises(tmp_path):
    ohm = sp.Symbol("\N{OHM SIGN}", positive=True)
    solver = mfg2gen.build(game(coupling=lambda i, theta: ohm * theta[i], parameters={ohm: 1}))
    first, again = (solver.sweep({ohm: [1, 2]}, n=10, path=tmp_path / "sweep.nc") for _ in range(2))
    assert first.w.dims == xarray.load_dataset(tmp_path / "sweep.nc").w.dims
    close(again.w[1], solver.solve(n=10, parameters={ohm: 2}).w, 1e-12)
