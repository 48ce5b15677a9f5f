"""What is done with a solution on the simplex: paths, finite games, files, sweeps, figures and commands."""

import copy
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from helpers import EXAMPLES, close
from helpers import VALUES as OF_TWO_STATES
from helpers import reference as of_two_states
from networks import build, reference, three
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from simplex_twins import joint_chain

import mfg2gen
from mfg2gen import ResultWarning, SolveError
from mfg2gen.cli.main import main


@pytest.mark.parametrize("formulation", ["players", "primal", "potential", "characteristics"])
def test_a_path_on_the_line(formulation):
    exact = OF_TWO_STATES["entropic"][1]["equilibria"][0]
    path = of_two_states("entropic").solve(formulation, 400).path(0.3)
    close([path.zeta[-1], path.w[0], path.U1[0]], [exact["zeta_T"], exact["w"], exact["U1"]], 3e-3)
    assert path.exploitability < 1e-4 and path.rates.shape == (len(path.t), 2)


def test_a_path_needs_a_primal_grid_and_a_solver():
    with pytest.raises(SolveError, match="`dual` has none"):
        of_two_states("shock").solve("dual", horizon=0.2).path(0.3)
    with pytest.raises(SolveError, match="no solver"):
        pickle.loads(pickle.dumps(reference("cyclic").solve(n=3))).path([1, 0, 0])


CONTAGION = three(lambda i, x: 0, lambda mu: 0, rate=lambda i, j, x, mu: 0.3 * i + 2 * x[j] ** 2)


def test_the_law_is_that_of_the_players_own_states():
    solution = build(**CONTAGION).solve("players", 3)
    game, chain = solution.finite_game([0.5, 0.5, 0], paths=4000, seed=1), joint_chain(CONTAGION, solution, 4)
    law = expm(chain.generator)[(chain.cases == [0, 0, 1, 1]).all(axis=1)][0]
    shares = (chain.cases[..., None] == range(3)).mean(axis=1)
    close(game.law[-1], (game.shares[:, None] == shares).all(axis=2) @ law, 1e-10)
    close(game.paths[-1].mean(axis=0), law @ shares, 0.015)
    assert game.paths.shape == (201, 4000, 3) and game.exploitability < 1e-9


def test_many_players_follow_the_mean_field_and_gain_less_by_leaving_it():
    start, solver = [0.6, 0.3, 0.1], reference("cyclic")
    games = [solver.solve("players", n).finite_game(start) for n in (39, 79)]
    exact = solver.equilibrium(start, times=games[0].t).theta
    errors = [np.abs(game.mean - exact).max() for game in games]
    assert 1.6 < errors[0] / errors[1] < 2.4 and 1.6 < games[0].exploitability / games[1].exploitability < 2.4
    assert "could gain" in repr(games[0]) and pickle.loads(pickle.dumps(games[0])).exploitability > 0
    with pytest.warns(ResultWarning, match="start with 2 in 1, 1 in 2, 0 in 3"):
        solver.solve("players", 2).finite_game(start)


def test_the_gain_of_one_of_two_players():
    """With one other player, her state is the share. The cost is μ²/2 + θᵢ₊₁, and U_T = θᵢ."""
    solver = of_two_states("shock")
    path = solver.equilibrium([1, 0], horizon=0.5)

    def drift(time, y):
        values, (a, b) = y.reshape(2, 2, 2), [np.interp(time, path.t, rate) for rate in path.rates.T]
        gains = values - values[:, ::-1]  # [keeps to it or not, own state, the other's state]
        own = np.array([np.broadcast_to([[a], [b]], (2, 2)), gains[1].clip(0)])
        return -(own**2 / 2 - own * gains + 1 - np.eye(2) + [a, b] * (values[..., ::-1] - values)).ravel()

    keeps, leaves = solve_ivp(drift, (0.5, 0), np.tile(np.eye(2).ravel(), 2), rtol=1e-10, atol=1e-12).y[::4, -1]
    game = solver.solve("players", 1, horizon=0.5).finite_game(zeta0=1)
    assert keeps - leaves > 1e-4 and "could gain" not in repr(game)
    close(game.exploitability, keeps - leaves, 1e-6)


@pytest.mark.parametrize("formulation", ["players", "potential", "characteristics"])
def test_files_are_read_by_label(tmp_path, formulation):
    solution, path = reference("standards").solve(formulation, 6, horizon=0.5), tmp_path / "run.nc"
    assert isinstance(solution, mfg2gen.Solution) and solution.rates.shape == (6, 28, 6)
    data = solution.to_xarray()
    data.isel(t=slice(None, None, -1), node=slice(None, None, -1), state=[2, 0, 1]).transpose().to_netcdf(path)
    for stored in (mfg2gen.load_solution(path), pickle.loads(pickle.dumps(solution)), copy.deepcopy(solution)):
        xr.testing.assert_identical(stored.to_xarray(), data)
        stored.plot(kind="policy", paths=[])
    solution.save(tmp_path / "run.csv")
    assert "theta_3," in (tmp_path / "run.csv").read_text(encoding="utf-8").splitlines()[0]
    data.isel(node=slice(5)).to_netcdf(path)
    with pytest.raises(SolveError, match="lacks some nodes"):
        mfg2gen.load_solution(path)
    plt.close("all")


def test_the_policy_is_the_best_response():
    solver = reference("standards")
    players, potential = (solver.solve(name, 100, horizon=0.5) for name in ("players", "potential"))
    U, (i, j) = players.fields["U"], np.transpose(players.moves) - 1
    close(players.rates, (U[..., i] - U[..., j]).clip(0), 1e-14)
    close(potential.controls, players.controls, 0.02)


def test_sweeps_on_the_simplex_resume(tmp_path):
    solver, vary, path = reference("standards"), {"kappa": [0.5, 1], "horizon": [1, 2]}, tmp_path / "sweep.nc"
    data = solver.sweep(vary, "players", 8, path=path)
    single = solver.solve("players", 8, horizon=2, parameters={"kappa": 0.5})
    close(data.U.sel(kappa=0.5, horizon=2), single.fields["U"], 0)
    close(data.nodes, single.nodes, 0)
    xr.testing.assert_equal(solver.sweep(vary, "players", 8, path=path), data)
    assert solver.sweep({"kappa": [1]}).Psi.shape == (1, 6, 5151)
    assert mfg2gen.plot_sweep(data.isel(node=3, horizon=0), "U").lines
    plt.close("all")


def test_shocks_stand_where_two_states_draw():
    """Without the premiums, the game is symmetric."""
    solver = build(**three(lambda i, x: 1 - x[i], terminal=0, horizon=4))
    early, *_, late = solver.solve(n=90).shocks()
    assert len(early) > 60 and not len(late)
    assert np.abs(np.diff(np.sort(early)[:, 1:])).max() < 2 / 90


def test_figures_name_what_they_show():
    solution = reference("vaccination").solve("players", 20)
    path = reference("vaccination").equilibrium([0.4, 0.4, 0.2])
    for options, text in (
        (dict(field="S", paths=[path]), "value in S"),
        (dict(kind="policy", field=("S", "R"), t=0.1, paths=[{"S": 0.9, "I": 0.1}]), "rate of S → R"),
        (dict(kind="shocks", paths=[]), "mean value"),
    ):
        ax = solution.plot(**options)
        assert text in ax.figure.axes[-1].get_ylabel() and {"all in S", "all in R"} <= {x.get_text() for x in ax.texts}
    assert "other states empty" in reference("botnet").solve(n=4).plot(states=["US", "UI", "DS"]).get_title()
    assert len(reference("cyclic").solve(n=9).finite_game([0.6, 0.3, 0.1], 2).plot().lines) == 9
    with pytest.raises(SolveError, match="Did you mean 'S -> R'"):
        solution.plot(kind="policy", field="S -> RR", paths=[])
    plt.close("all")


def test_the_command(tmp_path, capsys):
    output, figure = tmp_path / "run.nc", tmp_path / "run.png"
    assert (
        main(
            [
                "solve",
                str(EXAMPLES / "standards.py"),
                "-n",
                "30",
                "-o",
                str(output),
                "--plot",
                str(figure),
                "--kind",
                "shocks",
            ]
        )
        == 0
    )
    assert "theta_A" in (text := capsys.readouterr().out) and "Estimated error in Psi" in text
    assert figure.exists() and mfg2gen.load_solution(output).states == ("A", "B", "C")
