"""States by their labels: tables in any order, enums and named tuples, rounded shares, and odd characters."""

import collections
import csv
import enum
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
import sympy as sp
import xarray as xr
from helpers import close
from matplotlib.figure import Figure
from networks import build, effort

import mfg2gen
from mfg2gen import Model, ModelError, SolveError, t
from mfg2gen.cli.main import main

h, K = sp.symbols("herding K", real=True)
SIR, POINT = ["S", "I", "R"], {"I": 0.2, "R": 0.1, "S": 0.7}


def arguments(*states, **changes):
    price = dict(zip(states, (0.03, 0.06, 0.09, 0.12), strict=False))
    return (
        dict(
            states=states,
            cost=lambda i, theta, mu: effort(mu) + h * (1 - theta[i]) + price[i],
            rate=lambda i, j, theta, mu: mu[j] + 0.1,
            terminal=0,
            horizon=2.5,
            parameters={h: -1},
        )
        | changes
    )


@cache
def labelled(*states):
    return build(**arguments(*states))


def axes():
    return Figure().subplots()


TABLES = {
    "a Series": pd.Series(POINT),
    "a DataArray": xr.DataArray(list(POINT.values()), {"state": list(POINT)}),
    "a Dataset": xr.Dataset(POINT),
    "a named tuple": collections.namedtuple("Shares", POINT)(**POINT),
    "a row of itertuples": next(pd.DataFrame([POINT]).itertuples()),
    "a record": pd.DataFrame([POINT]).to_records(index=False)[0],
    "a table of one row": pd.DataFrame([POINT]),
    "a table of one column": pd.Series(POINT).to_frame("share"),
    "a Series that only counts": pd.Series([0.7, 0.2, 0.1]),
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_value_for_each_state_is_read_by_label_wherever_it_comes_in(kind):
    solver, given, listed = labelled(*SIR), TABLES[kind], [0.7, 0.2, 0.1]
    grid = solver.solve("players", n=9)
    close(solver.equilibrium(given).theta[0], listed, 1e-15)
    close(grid.path(given).theta[0], listed, 1e-15)
    close(solver.sweep({h: [-1]}, theta0=given).theta[0, 0], listed, 1e-15)
    for function in (solver.U, grid.U):
        close(np.ravel(function(given, 0)), function(listed, 0), 1e-12)


def test_many_points_in_a_table_and_the_pairs_of_two_states():
    solver, points = labelled(*SIR), pd.DataFrame({"I": [0.2, 0.5, 0.1], "R": [0.1, 0.3, 0.1], "S": [0.7, 0.2, 0.8]})
    expected = solver.U([points.S, points.I, points.R], 0)
    for given in (points, points.T, xr.DataArray(points, dims=["point", "state"])):
        close(solver.U(given, 0), expected, 1e-12)
    pair, shares = labelled("old", "new").solve("players", n=20), pd.Series({"new": 0.3, "old": 0.7})
    close(pair.U(shares, 0), pair.U((0.7, 0.3), 0), 0)
    close(labelled("old", "new").alpha("new", -1, 0.5), 1, 1e-15)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (pd.Series({"S": 0.7, "I": 0.2, "D": 0.1}), "'D' is not a state"),
        (collections.namedtuple("Shares", "i r s")(0.2, 0.1, 0.7), "'i' is not a state"),
        (next(pd.DataFrame([{"I": 0.2, "R ": 0.1, "S": 0.7}]).itertuples()), "lost the names of its columns.*iloc"),
        (pd.DataFrame(np.eye(3), SIR, SIR), "two axes are states"),
    ],
)
def test_labels_that_cannot_be_read_are_refused(given, message):
    for call in (labelled(*SIR).equilibrium, lambda given: labelled(*SIR).U(given, 0)):
        with pytest.raises(SolveError, match=message):
            call(given)


def test_the_values_of_a_mean_and_the_terminal_cost_may_be_tables():
    def formulas(values):
        return Model(lambda i, theta, mu: effort(mu) + K, None, values, 1, states=SIR, means={K: values}).formulas

    expected = formulas(lambda i, *_: POINT[i])
    for kind in ("a Series", "a DataArray", "a named tuple", "a record"):
        assert formulas(TABLES[kind]) == expected
    assert (
        formulas(POINT | {"elsewhere": 9}) == formulas(collections.defaultdict(lambda: 0.7, I=0.2, R=0.1)) == expected
    )
    with pytest.raises(ModelError, match=r"In `means\[K\]`, the state 'R' is missing"):
        formulas(pd.Series({"S": 1, "I": 2}))


@pytest.mark.parametrize(
    "product",
    [
        lambda table, i, theta: table.loc[i] @ theta,
        lambda table, i, theta: theta @ table.loc[i],
        lambda table, i, theta: table.loc[i].dot(theta),
        lambda table, i, theta: np.dot(table.loc[i], theta),
        lambda table, i, theta: np.inner(theta, table.loc[i]),
        lambda table, i, theta: (table @ theta)[i],
        lambda table, i, theta: (theta @ table.T)[i],
        lambda table, i, theta: sum(table.loc[i] * theta),
        lambda table, i, theta: sum(np.multiply(theta, table.loc[i])),
        lambda table, i, theta: np.dot(xr.DataArray(table.loc[i]), theta),
        lambda table, i, theta: table.loc[i, SIR].to_numpy() @ theta,
    ],
)
def test_a_table_times_theta_pairs_them_by_label(product):
    table = pd.DataFrame(np.arange(1.0, 10).reshape(3, 3) ** 2, SIR, SIR).sort_index(axis=1)

    def formulas(coupling):
        return Model(lambda i, theta, mu: coupling(table, i, theta), None, 0, 1, states=SIR).formulas

    assert formulas(product) == formulas(lambda table, i, theta: sum(table.loc[i, j] * theta[j] for j in SIR))


class Mixed(str, enum.Enum):  # noqa: UP042, since StrEnum prints as its value and this does not.
    WELL, ILL, IMMUNE = "well", "ill", "immune"


Plain, Counted = enum.Enum("Plain", "WELL ILL IMMUNE"), enum.IntEnum("Counted", "WELL ILL IMMUNE")
Household = collections.namedtuple("Household", "wealth job")


@pytest.mark.parametrize(
    ("states", "is_ill", "labels"),
    [
        (list(Mixed), lambda i: i is Mixed.ILL, ("well", "ill", "immune")),
        (list(Plain), lambda i: i is Plain.ILL, ("WELL", "ILL", "IMMUNE")),
        (list(Counted), lambda i: i.name == "ILL", (1, 2, 3)),
        ([Household(0, "idle"), Household(0, "ill"), Household(1, "idle")], lambda i: i.job == "ill", None),
        ([(k, x) for k, x in enumerate(Plain)], lambda i: i[1] is Plain.ILL, ((0, "WELL"), (1, "ILL"), (2, "IMMUNE"))),
        (np.array([0, 0.5, 1]), lambda i: not i.is_integer(), (0, 0.5, 1)),
    ],
)
def test_the_functions_get_the_users_own_objects(states, is_ill, labels, tmp_path):
    def solver(states, is_ill):
        def cost(i, theta, mu):
            return effort(mu) + theta[i] + 5 * int(is_ill(i)) + sum(m / 9 for j, m in mu.items() if is_ill(j))

        return build(states=states, cost=cost, terminal=0, horizon=1)

    path = solver(states, is_ill).equilibrium({states[0]: 0.5, states[1]: 0.5})
    assert path.cost == pytest.approx(solver(3, lambda i: i == 2).equilibrium([0.5, 0.5, 0]).cost, abs=1e-12)
    path.save(tmp_path / "path.nc")
    assert mfg2gen.load_solution(tmp_path / "path.nc").states == path.states == (labels or tuple(states))


def test_moves_from_a_table_of_edges_whose_ids_became_floats():
    table = pd.DataFrame({"source": [1, 2, 3], "target": [2, 3, 1], "rate": [0.5, 0.2, 0.1]})
    rates = {(row["source"], row["target"]): row["rate"] for _, row in table.iterrows()}
    for moves in (list(rates), table[["source", "target"]]):
        model = Model(0, None, 0, 1, rate=lambda i, j, theta, mu: rates[i, j], states=3, moves=moves)
        assert repr(model.network.moves) == "((1, 2), (2, 3), (3, 1))"


@pytest.mark.parametrize(
    "start", [[0.9, 0.1, 1 - 0.9 - 0.1], [0.333333] * 3, [0.333] * 3, [0.17, 0.17, 0.67], np.float32([0.9, 0.1, -2e-8])]
)
def test_shares_that_are_off_by_rounding_are_accepted(start):
    theta = labelled(*SIR).equilibrium(start).theta
    close(theta[0], np.clip(np.float64(start), 0, 1) / np.sum(start, dtype=float), 1e-7)
    assert theta.min() >= 0 and theta[0].sum() == pytest.approx(1, abs=1e-15)


@pytest.mark.parametrize("start", [[0.3, 0.3, 0.3], [0.5, 0.49, 0], [0.333, 0.333, 0.331], [0.9, 0.101, -0.001]])
def test_shares_that_rounding_cannot_explain_are_refused(start):
    with pytest.raises(SolveError, match=r"add up to|must be 0 or more"):
        labelled(*SIR).equilibrium(start)


@pytest.mark.parametrize(
    ("states", "start"),
    [
        (["[0,18)", "[18,65)", "65+"], "[0,18)=0.4,65+=0.6"),
        ([-1, 0, 1], "-1=0.4,1=0.6"),
        (["<=18", "a, b", ">=65"], "<=18=0.4, >=65=0.6"),
        ([(0, "low"), (0, "high"), (1, "low")], "(0,low)=0.4,(1, low)=0.6"),
        (["no use", "nouse", "-x"], "-x=0.6, no use=0.4"),
    ],
)
def test_the_command_starts_from_any_labels(states, start, tmp_path):
    source = f"import mfg2gen\nmodel = mfg2gen.Model(0, None, 0, 1, rate=1, states={states!r})"
    (tmp_path / "game.py").write_text(source)
    assert (
        main(["equilibria", str(tmp_path / "game.py"), "--from", start, "--one", "-o", str(tmp_path / "run.nc")]) == 0
    )
    close(mfg2gen.load_solution(tmp_path / "run.nc").theta[0], [0.4, 0, 0.6], 0)


def test_moves_whose_names_would_be_alike_stay_apart_in_files(tmp_path):
    path = labelled("A", "A -> B", "B -> C", "C").equilibrium([0.4, 0.3, 0.2, 0.1])
    path.save(tmp_path / "path.nc")
    path.save(tmp_path / "path.csv")
    close(mfg2gen.load_solution(tmp_path / "path.nc").rates, path.rates, 0)
    assert sum(name.startswith("rates_") for name in pd.read_csv(tmp_path / "path.csv")) == 12
    alike = [f"{i} -> {j}" for i, j in path.moves]  # As the second release wrote them.
    path.to_xarray().assign_coords(move=alike).to_netcdf(tmp_path / "older.nc")
    close(mfg2gen.load_solution(tmp_path / "older.nc").rates, path.rates, 0)


def test_no_label_starts_a_cell_of_its_own_in_a_spreadsheet(tmp_path):
    labelled("a;=2+2;", "b\t=3+3\t", "c; @x").equilibrium([0.8, 0.1, 0.1]).save(tmp_path / "path.csv")
    header = (tmp_path / "path.csv").read_text(encoding="utf-8-sig").splitlines()[:1]
    cells = [cell.strip() for mark in ";\t" for cell in next(csv.reader(header, delimiter=mark))]
    assert len(cells) > 2 and not any(cell[:1] in tuple("=+-@") for cell in cells)


def test_labels_that_differ_by_a_space_have_symbols_of_their_own():
    equations = mfg2gen.derive(Model(**arguments("no use", "nouse", "no_use", "use")))
    assert len({*equations.theta.values()}) == 4 and len({*equations.mu.values()}) == 12 and "nouse'" in repr(equations)


def test_labels_stay_text_in_latex():
    body = mfg2gen.derive(Model(**arguments("top 1%", "R&D", "$5 #1", "pi")))._repr_latex_()[2:-2]
    assert not re.search(r"(?<!\\)[%#$]|R&D|\\pi", body) and r"\theta_{\text{R}\&\text{D}}" in body


def test_labels_stay_text_in_figures():
    states = ("_other", "$0_$10k", "a -> b")
    solver = labelled(*states)
    drawn = [
        solver.equilibrium([0.8, 0.1, 0.1]).plot(axes()),
        mfg2gen.plot_sweep(solver.sweep({h: [-1, -2]}, theta0=[0.8, 0.1, 0.1]), "theta", axes()),
    ]
    for ax in drawn:
        ax.figure.draw_without_rendering()
        assert tuple(text.get_text().replace("\\", "") for text in ax.get_legend().get_texts()) == states


@pytest.mark.parametrize("height", [2, -0.0009])
def test_a_pulse_of_one_day_shows_in_a_heat_map_of_five_years(height):
    campaign = sp.Piecewise((K, (t > 101) & (t < 102)), (0, True))
    solver = build(
        states=12,
        moves=[(i, i + 1) for i in range(1, 12)],
        rate=lambda i, j, theta, mu: 0.001 + campaign,
        cost=0,
        terminal=0,
        horizon=1825,
        parameters={K: 2},
    )
    (picture,) = solver.equilibrium({1: 1}, parameters={K: height}).plot(axes(), "rates").images
    assert np.ptp(picture.get_array()) == pytest.approx(abs(height)) == np.ptp(picture.get_clim())


def test_a_bad_list_of_a_million_numbers_gets_a_message_of_a_few_lines():
    solver, many = labelled(*SIR), [k / 30_000 for k in range(10**6)]
    for call in (
        lambda: solver.equilibrium(POINT, times=many),
        lambda: solver.equilibrium(many),
        lambda: solver.equilibrium(POINT, parameters=many),
        lambda: solver.equilibrium(POINT, parameters={h: many}),
        lambda: solver.equilibrium({str(many): 1}),
        lambda: solver.solve(times=[*many, "end"]),
        lambda: solver.branches(h, many),
        lambda: Model(many, None, 0, 1),
        lambda: Model(0, None, 0, 1, bounds=many),
        lambda: Model(0, None, 0, 1, states=set(many)),
    ):
        with pytest.raises(mfg2gen.Error) as refusal:
            call()
        assert len(str(refusal.value)) < 500
