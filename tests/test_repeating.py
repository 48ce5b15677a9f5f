"""What is kept when a question is asked again: proofs, calendars, compiled batches, and traced model files."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sympy as sp
from helpers import EXAMPLES, ROOT, close, example, python
from networks import build, three
from reference import large

import mfg2gen
from mfg2gen import ResultWarning, SolveError
from mfg2gen.analysis import assumptions, doubts
from mfg2gen.compiling import cache
from mfg2gen.formulas import features
from mfg2gen.solving.equilibrium import direct, solver
from mfg2gen.symbolic.identity import identity
from mfg2gen.symbolic.model import Model

START, NAMES = [0.9, 0.1, 0], ("beta", "gamma", "conformity")


def count_calls(monkeypatch, holder, name):
    calls, original = [], getattr(holder, name)
    monkeypatch.setattr(holder, name, lambda *given, **named: calls.append(given) or original(*given, **named))
    return calls


def test_nearby_parameters_need_no_new_proof_no_new_calendar_and_no_python_iteration(monkeypatch):
    contacts, rows = mfg2gen.build(EXAMPLES / "contacts.py"), large.nearby_parameters()[::100]
    watched = [(doubts, "_left_by_bounds"), (assumptions, "_inspect"), (features, "features"), (solver, "solve")]
    calls = [count_calls(monkeypatch, *each) for each in watched]
    paths = [contacts.equilibrium(START, tolerance=1e-6, parameters=dict(zip(NAMES, x, strict=True))) for x in rows]
    expected = json.loads((ROOT / "tests/reference/large.json").read_text())["contacts"]
    close([path.U[0] for path in paths], expected["U0"], 1e-6)
    close([path.theta[-1] for path in paths], expected["theta_T"], 1e-7)
    assert max(map(len, calls)) <= 1 and not calls[-1]


def test_a_date_that_moves_gets_its_own_calendar():
    for date in (40, 12.5, 40):
        path = example("contacts").equilibrium(START, parameters={"date": date})
        close(path.t[np.abs(np.diff(path.controls[:, 0])).argmax()], date, 1e-9)


def test_a_proof_for_a_range_does_not_cover_a_neighbour_that_breaks_an_assumption():
    efficacy = sp.Symbol("efficacy", positive=True)
    game = build(**three(rate=lambda i, j, theta, mu: mu[j] + (1.07 - efficacy) * theta[j], parameters={efficacy: 0.5}))
    for value in (0.9, 1.06):
        assert game.equilibrium([0.2, 0.3, 0.5], parameters={efficacy: value}).exploitability < 1e-8
    with pytest.raises(SolveError, match=r"efficacy = 1\.08.*negative"):
        game.equilibrium([0.2, 0.3, 0.5], parameters={efficacy: 1.08})


@pytest.mark.parametrize("name", ["contacts", "botnet", "standards"])
def test_the_direct_way_agrees_with_the_solver_and_its_error_covers_the_difference(name):
    game = example(name)._games()
    start = np.arange(1.0, game.d + 1)[::-1] ** 3
    quick, exact = (
        direct.solve(game, start / start.sum(), None, 1e-6),
        solver.solve(game, start / start.sum(), None, 1e-10),
    )
    assert (quick is None) == game.rates_jump
    if quick is not None:
        assert (np.array(quick.path.gaps(exact.path).largest) <= quick.error + 1e-9).all() and quick.miss <= 1e-5


def test_a_sweep_in_compiled_batches_gives_the_numbers_of_single_solves(monkeypatch):
    contacts, vary = example("contacts"), {"beta": np.linspace(0.1, 0.6, 7), "date": [10, 40], "horizon": [30, 50]}
    calls = count_calls(monkeypatch, direct, "solve")
    with ThreadPoolExecutor(1) as one:
        data = contacts.sweep(vary, "equilibrium", executor=one, theta0=START)
    assert len(calls) < 4 and data.identical(contacts.sweep(vary, "equilibrium", theta0=START))
    for beta, date, horizon in ((0.1, 10, 30), (0.6, 40, 50)):
        point = data.sel(beta=beta, date=date, horizon=horizon)
        path = contacts.equilibrium(
            START, times=point.time.values, horizon=horizon, parameters={"beta": beta, "date": date}
        )
        for name in ("theta", "U", "rates", "controls", "cost", "exploitability"):
            np.testing.assert_array_equal(point[name], getattr(path, name))


def test_a_point_that_the_batch_gives_up_is_solved_by_itself(monkeypatch):
    expected = example("contacts").equilibrium(START, parameters={"beta": 0.3}).cost
    monkeypatch.setattr(direct, "MOST_INTERVALS", 7)
    data = mfg2gen.build(EXAMPLES / "contacts.py").sweep({"beta": [0.3]}, "equilibrium", theta0=START, tolerance=1e-11)
    close(data.cost.item(), expected, 1e-7)


def test_a_guess_that_was_stored_without_its_mesh_still_serves(tmp_path):
    path = example("contacts").equilibrium(START)
    path.save(tmp_path / "path.nc")
    for guess in (path, pickle.loads(pickle.dumps(path)), mfg2gen.load_solution(tmp_path / "path.nc")):
        again = example("contacts").equilibrium(START, guess)
        close(again.cost, path.cost, 1e-7)
        assert again.method.endswith("from the guess")


# Model files

FILE = """
import dataclasses, enum, functools, itertools, math, os, pathlib, random, typing
import numpy as np, pandas as pd, sympy as sp
from mfg2gen import Model
here = pathlib.Path(__file__).parent
{}
cost = lambda i, theta, mu: sum(m**2 for m in mu) / 2 + theta[i]
model = Model(cost, terminal=lambda i, theta: i / 4 + {}, horizon=1, states=(k for k in (1, 2, 3)))
{}
"""
READ = 'float((here / "level.txt").read_text())'

REMEMBERED = {
    "a data file": (f"level = {READ}", "level"),
    "a table": ('table = pd.read_csv(here / "level.txt", names=["level"])', "table.level[0]"),
    "the environment": ('level = np.array([float(os.environ["LEVEL"])])', "level[0]"),
    "a module beside it": ("import sibling", "sibling.level()"),
    "a default, in a cached recursion": (
        f"@functools.cache\ndef f(n, level={READ}): return f(n - 1) if n else level",
        "f(2)",
    ),
    "a dataclass": (f"@dataclasses.dataclass(frozen=True)\nclass P:\n level: float\np = P({READ})", "p.level"),
    "a named tuple": (
        f"class P(typing.NamedTuple):\n x: float\n def get(self): return self.x\np = P({READ})",
        "p.get()",
    ),
    "an enum": (f"class Level(enum.Enum):\n ONLY = {READ}", "Level.ONLY.value"),
    "a class": (f"class P:\n x = {READ}\n @property\n def level(self): return self.x\np = P()", "p.level"),
    "a formula": (f"level = sp.Float({READ}) * sp.cos(0)", "level"),
}
TRACED_EACH_TIME = {
    "a file that a function reads": ("", READ),
    "a file that NumPy reads": ('name = str(here / "level.txt")', "float(np.loadtxt(name))"),
    "a file that is opened": ('name = str(here / "level.txt")', "float(open(name).read())"),
    "the environment, in a function": ("", 'float(os.environ["LEVEL"])'),
    "chance": (f"level = {READ}", "level + 0 * random.random() * np.random.rand()"),
    "a function that keeps count": (f"level, seen = {READ}, []", "(seen.append(i) or level)"),
}


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("name", [*REMEMBERED, *TRACED_EACH_TIME])
def test_a_file_is_traced_again_just_when_its_model_may_have_changed(name, tmp_path, monkeypatch):
    path, traces = tmp_path / "model.py", count_calls(monkeypatch, Model, "_trace")
    path.write_text(FILE.format(*(REMEMBERED | TRACED_EACH_TIME)[name], ""))
    first, second = 2 + np.random.default_rng().uniform(size=2)  # No earlier run has left these in the cache.
    for level in map(float, (first, first, second)):
        (tmp_path / "level.txt").write_text(repr(level))
        (tmp_path / "sibling.py").write_text(f"def level(): return {level!r}")
        monkeypatch.setenv("LEVEL", repr(level))
        close(mfg2gen.build(path).equilibrium([0.2, 0.3, 0.5]).U[-1, 0], level + 0.25, 1e-12)
    assert len(traces) == (2 if name in REMEMBERED else 3)


def test_the_hash_of_a_model_does_not_depend_on_what_sympy_remembers():
    hashes = set()
    for others in (0, 0, 900, 2000):
        for k in range(others):
            sp.Symbol("x") + k
        hashes.add(identity(large.economy(250, 40)))
    assert len(hashes) == 1 and None not in hashes


def test_another_process_finds_the_file_too_and_may_ask_for_its_formulas(tmp_path):
    path, level = tmp_path / "model.py", float(np.random.default_rng().uniform(2, 3))
    path.write_text(
        FILE.format(
            "", f"{level!r} * (i in {{1, 'one', 'first'}})", "print(model.formulas['terminal_1'], model.horizon)"
        )
    )
    build_it = f"import mfg2gen; mfg2gen.build({str(path)!r})"
    assert python(build_it) == python(f"import mfg2gen; mfg2gen.Model._trace = None; {build_it}")


def test_the_warnings_of_a_build_come_again_and_a_damaged_entry_is_made_anew(tmp_path):
    path, level = tmp_path / "model.py", float(np.random.default_rng().uniform(2, 3))
    path.write_text(FILE.format("", repr(level), "").replace("horizon=1", "horizon=1, parameters={'idle': 1}"))
    before = set(cache.folder().glob(cache.SOURCES))
    for damage in (
        lambda text: text,
        lambda text: text[:-50],
        lambda text: text.replace(repr(level)[:8], "7.000000"),
        None,
    ):
        with pytest.warns(ResultWarning, match="No formula uses the parameter 'idle'"):
            close(mfg2gen.build(path).equilibrium([0.2, 0.3, 0.5]).U[-1, 0], level + 0.25, 1e-12)
        (entry,) = (x for x in set(cache.folder().glob(cache.SOURCES)) - before if '"idle"' in x.read_text())
        entry.write_text(damage(entry.read_text()) if damage else "")
