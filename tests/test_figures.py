"""What people look at: tables, notebooks and figures."""

import pickle
import re

import matplotlib.pyplot as plt
import nbclient
import nbformat
import numpy as np
import pytest
from helpers import EXAMPLES, ROOT, close, example, quietly, reference

import mfg2gen
from mfg2gen.cli.main import main

SCALED = """
from mfg2gen import Model
model = Model(
    cost=lambda i, theta, mu: {0} * (mu[3 - i] ** 2 / 2 + 1 - theta[i]),
    terminal=lambda i, theta: {0} * (theta[i] - 0.5),
    horizon=5,
)
"""


@pytest.fixture(autouse=True)
def no_figures_left():
    yield
    plt.close("all")


def numbers_in(line):
    return [float(word) for word in line.split()]


@pytest.mark.parametrize("unit", [1e-7, 1e7])
def test_columns_stay_apart_in_any_units(tmp_path, capsys, unit):
    path = tmp_path / "model.py"
    path.write_text(SCALED.format(unit))
    assert main(["equilibria", str(path), "--from", "0.3"]) == 0
    rows = np.array([numbers_in(line) for line in capsys.readouterr().out.splitlines()[2:5]])
    close(rows[:, 1] / unit, [path.w[0] for path in reference("shock").equilibria(0.3)], 1e-7)
    for command in ("solve", "compare"):
        assert main([command, str(path), "-n", "50"]) == 0
        assert not re.search(r"\d\.\d+(e[-+]\d+)?-?\d*\.\d|e[-+]\d\d-?\d", capsys.readouterr().out)


def test_a_valid_model_fails_no_check(capsys):
    assert main(["check", str(EXAMPLES / "shock.py")]) == 0 and "fail" not in capsys.readouterr().out.lower()


def test_results_in_a_notebook_are_short_and_tell_runs_apart():
    def results(kappa):
        solver, values = reference("monotonicity"), {"parameters": {"kappa": kappa}}
        players, found = solver.solve("players", 199, **values), solver.equilibria(0.3, **values)
        return players, found, found[0], solver.events(**values), players.finite_game(0.3)

    for one, other in zip(results(12), results(14), strict=True):
        assert "<table" in one._repr_html_() and len(one._repr_html_()) < 2000 and len(repr(one)) < 600
        assert one._repr_html_() != other._repr_html_() and repr(one) != repr(other)


def test_the_tutorial_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook = nbformat.read(ROOT / "docs/tutorial.ipynb", as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert not [output.text for output in outputs if "Warning" in output.get("text", "")]
    shown = [output.get("data", {}) for output in outputs]
    assert sum("image/png" in data for data in shown) == 4 and "new Animation(" in shown[-1]["text/html"]
    assert mfg2gen.load_solution(tmp_path / "heating.nc").parameters == {"fee": 300}


@pytest.mark.parametrize("field", ["zeta", "rates"])
@pytest.mark.parametrize(("start", "horizon"), [(0.3, 5), (0.5, 9), (0.45, 20)])
def test_no_legend_covers_a_curve_or_leaves_the_figure(start, horizon, field):
    found = quietly(reference("shock").equilibria, start, horizon=horizon)
    ax = found.plot(field=field)
    ax.figure.canvas.draw()
    box, page = ax.get_legend().get_window_extent(), ax.figure.bbox
    assert page.contains(*box.min) and page.contains(*box.max) and len(ax.lines) >= len(found)
    curves = [ax.transData.transform_path(line.get_path()) for line in ax.lines if len(line.get_xdata())]
    assert not any(curve.intersects_bbox(box, filled=False) for curve in curves)


def test_a_map_names_its_field_and_its_paths_fill_it_and_keep_to_their_side():
    ax = reference("shock").solve().plot(kind="map")
    paths = [line.get_xydata() for line in ax.lines if line.get_linestyle() == "-" and len(line.get_xdata())]
    assert "$w$" in ax.get_title()
    assert paths[0][0, 1] == 0
    for now in np.array(paths)[:, :, 0].T:
        assert np.diff([0, *np.sort(now[np.isfinite(now)]), 1]).max() < 0.11
    for zeta, t in (path.T for path in paths):
        assert not ((zeta[t < 2.6] < 0.499).any() and (zeta[t < 2.6] > 0.501).any())


def test_one_end_node_does_not_set_the_colours():
    solution = pickle.loads(pickle.dumps(reference("shock").solve()))
    largest = np.abs(solution.w).max()
    solution.fields["w"] = np.where(solution.zeta == 0, 1e3, solution.w)
    assert 0.9 * largest < solution.plot(kind="map").collections[0].norm.vmax <= largest


def test_a_finite_game_with_two_outcomes_shows_both():
    game = example("synchronisation").solve("players", 199, horizon=8).finite_game(0.5)
    drawn = game.plot().collections[0].get_array()[:, -1]
    assert drawn[:80].max() > 0.5 and drawn[120:].max() > 0.5 and drawn[95:105].max() < 0.1


def test_the_controls_are_drawn_for_each_state():
    solution, path = reference("shock").solve(times=[0]), reference("shock").equilibria(0.3)[0]
    for result, w in ((solution, solution.w[0]), (path, path.w)):
        first, second = result.plot(field="controls").lines[:2]
        close([first.get_ydata(), second.get_ydata()], [np.maximum(w, 0), np.maximum(-w, 0)], 1e-14)
