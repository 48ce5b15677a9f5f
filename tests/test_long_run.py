"""Stationary equilibria, their branches, and infinite horizons, against reference values and closed forms."""

import math
import pickle
from functools import cache

import numpy as np
import pytest
import sympy as sp
import xarray as xr
from helpers import EXAMPLES, close, example, quietly
from helpers import reference as two_states
from matplotlib import pyplot
from networks import MIXED_ARC, VALUES, Twin, build, effort, reference, three
from reference.many_states import MODELS, ring
from scipy import optimize, sparse
from scipy.sparse.linalg import spsolve

import mfg2gen
from mfg2gen import ResultWarning, SolveError
from mfg2gen.cli.main import main

b, kappa, rho, K, L = sp.symbols("b kappa rho K L")


def synchronisation():
    return example("synchronisation")


@cache
def rotation():
    def coupling(i, theta):
        return b * theta[i] + 0.3 * (theta[i % 3 + 1] - theta[(i + 1) % 3 + 1])

    return build(**three(coupling, rate=lambda i, j, theta, mu: 0.2 + mu[j], discount=rho, parameters={b: 0, rho: 0.5}))


def is_stationary(arguments, steady):
    """By the user's own formulas, with the controls that were found."""
    h, g = Twin(arguments, steady).drift(np.zeros(1), steady.U[None], steady.theta[None], steady.controls[None])
    close(h, 0 if arguments.get("discount") else steady.mean_cost, 1e-7)
    close(g, 0, 1e-7)


@pytest.mark.parametrize("name", [name for name in VALUES if "stationary" in VALUES[name]])
def test_the_reference_models(name):
    found, expected = reference(name).stationary(), VALUES[name]["stationary"]
    for part in ("theta", "U", "mean_cost"):
        close([getattr(x, part) for x in found], [x[part] for x in expected], 1e-8)
    assert found[0].stability == "determinate" and all(x.is_isolated for x in found)
    assert found[0].rates.shape == found[0].controls.shape == (len(found[0].moves),)


def test_the_eigenvalues_of_the_synchronisation_game():
    """They solve λ² − ρλ + κ − κ_c = 0."""
    for strength, verdict in ((0.5, "determinate"), (1.205, "unstable"), (3, "unstable")):
        found = synchronisation().stationary(parameters={"kappa": strength, "eta": 0.5, "rho": 0.2})
        (centre,) = (x for x in found if abs(x.theta[0] - 0.5) < 1e-9)
        close(centre.eigenvalues, np.sort_complex(np.roots([1, -0.2, strength - 1.2])), 1e-9)
        assert centre.stability == verdict and len(found) == (1 if strength < 1.2 else 3)
    assert synchronisation().stationary(0.5, {"kappa": 3, "eta": 0.5, "rho": 0})[0].stability == "neutral"


def test_a_mixed_control():
    (steady,) = build(**MIXED_ARC).stationary()
    close([steady.theta[0], steady.U[0] - steady.U[1], steady.rates[0]], [0.5075, 0.05, 0.291133005], 1e-6)
    assert steady.stability == "determinate" and steady.eigenvalues.real.tolist() == [-np.inf, np.inf]


def test_a_continuum_is_said():
    with pytest.warns(ResultWarning, match="not isolated"):
        found = example("vaccination").stationary()
    assert len(found) > 1 and not any(x.is_isolated or x.theta[1] for x in found)


def test_a_guess_gives_the_one_near_it():
    solver = reference("standards")
    for steady in solver.stationary():
        (near,) = solver.stationary(steady, parameters={"kappa": 1.001})
        close(near.theta, steady.theta, 1e-4)
    close(solver.stationary({2: 0.9, 3: 0.1})[0].theta, [0, 1, 0], 1e-12)


def test_what_has_no_long_run_is_refused():
    timed = example("contacts")
    for call in (
        timed.stationary,
        lambda: timed.branches("beta", (0, 1)),
        lambda: timed.equilibrium([1, 0, 0], horizon=math.inf),
    ):
        with pytest.raises(SolveError, match="do not depend on time"):
            call()
    apart = build(states=3, moves=[(1, 2), (1, 3)], rate=1, cost=lambda i, theta, mu: i, terminal=0, horizon=1)
    with pytest.raises(SolveError, match="states that never meet"):
        apart.stationary()
    with pytest.raises(SolveError, match="must be finite"):
        two_states("shock").solve(horizon=math.inf)
    for name, span, message in (
        ("kapa", (0, 1), "Did you mean"),
        ("kappa", (1, 1), "two different"),
        ("kappa", (-1, 1), "positive"),
    ):
        with pytest.raises(SolveError, match=message):
            reference("standards").branches(name, span)


def capital_in_equilibrium(points):
    """Aiyagari's economy by the textbook's upwind scheme."""
    wealth = np.linspace(1e-10, 40, points)

    def excess(capital):
        rate, wage = 0.033 * (1.5 / capital) ** 0.67 - 0.05, 0.067 * (capital / 1.5) ** 0.33
        income = wage * np.array([[1], [2]]) + rate * wealth
        value, switching = np.log(income) / 0.05, sparse.kron([[-0.11, 0.11], [0.11, -0.11]], sparse.eye(points))
        for _ in range(30):
            spent = (wealth[1] - wealth[0]) / np.diff(value).clip(1e-9)
            up, down = (
                np.pad(income[:, :-1] - spent, ((0, 0), (0, 1))).clip(0),
                np.pad(spent - income[:, 1:], ((0, 0), (1, 0))).clip(0),
            )
            moves = (
                sparse.diags([down.ravel()[1:], -(up + down).ravel(), up.ravel()[:-1]], [-1, 0, 1])
                / (wealth[1] - wealth[0])
                + switching
            )
            value = spsolve(
                (0.05 * sparse.eye(2 * points) - moves).tocsc(), np.log(income - up + down).ravel()
            ).reshape(2, -1)
        law = spsolve((1e-12 * sparse.eye(2 * points) - moves.T).tocsc(), np.ones(2 * points))
        return law @ np.tile(wealth, 2) / law.sum() - capital

    return optimize.brentq(excess, 0.29, 0.6, xtol=1e-12)


def test_the_aiyagari_economy():
    (steady,) = found = example("aiyagari").stationary()
    assert steady.means["K"] == pytest.approx(capital_in_equilibrium(200), abs=1e-8)
    assert "not asked for" in repr(found) and len(steady.plot().lines) == 2
    with pytest.raises(SolveError, match="not asked for"):
        pickle.loads(pickle.dumps(steady)).eigenvalues  # noqa: B018
    assert steady.stability == "determinate" and steady.eigenvalues.shape == (2 * 399,)
    pyplot.close("all")


@pytest.mark.parametrize(
    "arguments",
    [
        ring(40),
        ring(40)
        | dict(
            means={K: lambda i: i / 40, L: lambda i: sp.cos(i)},
            cost=lambda i, theta, mu: effort(mu) + 9 * (K - 0.3) * i / 40 + sp.exp(L) * sp.cos(i),
            discount=0.1,
        ),
    ],
    ids=["all shares", "two means"],
)
def test_a_large_game_has_one(arguments):
    (steady,) = build(**arguments).stationary()
    is_stationary(arguments, steady)
    close(steady.controls, 40 * np.maximum(0, [steady.U[i - 1] - steady.U[j - 1] for i, j in steady.moves]), 1e-9)


def test_the_synchronisation_threshold_and_its_two_branches():
    found = synchronisation().branches("kappa", (0, 4), parameters={"eta": 0.5, "rho": 0.2})
    (point,) = found.bifurcations
    assert point.kind == "branch" and len(found) == 3
    close([point.value, *point.theta], [1.2, 0.5, 0.5], 1e-7)
    assert set(found[0].stability[found[0].values > 1.21]) == {"unstable"}
    for branch in found[1:]:
        w = branch.U[:, 0] - branch.U[:, 1]
        close(branch.values, (abs(w) + 1) * (abs(w) / 2 + 1.2), 1e-7)
        close(2 * branch.theta[:, 0] - 1, -w / (abs(w) + 1), 1e-8)
        assert branch.values[-1] == pytest.approx(4) and set(branch.stability[1:]) == {"determinate"}
    assert found[1].theta[-1, 0] + found[2].theta[-1, 0] == pytest.approx(1)


@pytest.mark.parametrize("d", [3, 4, 30])
def test_the_kuramoto_threshold_with_its_double_eigenvalue(d):
    h = 2 * math.pi / d
    arguments = ring(d) | dict(
        means={K: lambda k: math.cos(h * k), L: lambda k: math.sin(h * k)},
        rate=lambda i, j, theta, mu: 1 / (2 * h**2) + mu[j] / h,
        cost=lambda i, theta, mu: effort(mu) + kappa * (1 - K * math.cos(h * i) - L * math.sin(h * i)),
        discount=1,
        parameters={kappa: 1},
    )
    found = quietly(build(**arguments).branches, kappa, (1, 1.7))
    first = found.bifurcations[0]
    assert first.kind == "branch" and first.value == pytest.approx(1 + (1 - math.cos(h)) / h**2, abs=1e-7)
    assert sum(np.ptp(branch.theta[-1]) > 0.01 / d for branch in found) >= (2 * d if d < 7 else 1)


def test_the_hopf_point_and_folds():
    found = rotation().branches("b", (-4, 0))
    assert [x.kind for x in found.bifurcations] == ["hopf", "fold", "fold", "fold"]
    assert found.bifurcations[0].value == pytest.approx(-3 * (0.3 / 0.5) ** 2 - 0.6 * 1.1, abs=1e-7)
    fold = found.bifurcations[1].value
    assert [len(rotation().stationary(parameters={b: fold + side * 1e-5})) for side in (-1, 1)] == [7, 1]
    legend = [text.get_text() for text in found.plot().get_legend().get_texts()]
    assert {"determinate", "unstable", "Hopf point", "fold"} <= set(legend)
    pyplot.close("all")


def test_an_endemic_branch_leaves_a_face():
    found = example("epidemic").branches("beta", (0.1, 2))
    (point,) = found.bifurcations
    assert (point.kind, len(found)) == ("branch", 2) and point.value == pytest.approx(0.5, abs=1e-7)
    assert min(branch.theta.min() for branch in found) == 0


def test_a_branch_goes_round_the_corners_of_a_linear_cost():
    priced = MIXED_ARC | dict(cost=lambda i, theta, mu: theta[1] + b * mu[2] if i == 1 else theta[2], parameters={b: 0})
    (branch,) = build(**priced).branches("b", (-3, 3))
    close(branch.theta[:, 0], np.maximum(3 / 13, 0.5 + 0.15 * branch.values), 1e-6)
    assert branch.values[[0, -1]].tolist() == pytest.approx([-3, 3])


def test_the_infinite_horizon_of_migration():
    start = VALUES["migration"]["starts"][0]["theta0"]
    path = reference("migration").equilibrium(start, horizon=math.inf)
    close(path.U[0], [-15.906711005, -16.522843836, -16.847628694, -17.163407105, -17.493673988], 1e-8)
    close(path.theta[-1], VALUES["migration"]["stationary"][0]["theta"], 1e-6)
    late = reference("migration").equilibrium(start, horizon=math.inf, times=[0, 1e6])
    close(late.U, [path.U[0], VALUES["migration"]["stationary"][0]["U"]], 1e-6)
    assert "horizon = inf" in repr(path)


@pytest.mark.parametrize("zeta", [0.05, 0.3, 0.49])
def test_the_infinite_horizon_of_example_one(zeta):
    path = two_states("shock").equilibrium(zeta, horizon=math.inf)
    close(path.w, np.sqrt(2 * (1 - path.zeta)), 1e-8)
    best, other = two_states("shock").equilibria(zeta, math.inf)
    close([best.w[0], other.w[0]], [np.sqrt(2 * (1 - zeta)), -np.sqrt(2 * zeta)], 1e-8)


def test_a_path_may_end_in_a_continuum_or_on_a_mixed_arc():
    path = example("vaccination").equilibrium([0.4, 0.4, 0.2], horizon=math.inf)
    close([path.cost, *path.U[0]], [0.6822968, *VALUES["vaccination"]["starts"][0]["equilibria"][0]["U"]], 1e-6)
    path = build(**MIXED_ARC).equilibrium(0.9, horizon=math.inf, times=[0, 5])
    close([path.w[0], path.zeta[1], path.rates[1, 0]], [0.227076149, 0.5075, 0.291133005], 1e-6)


def test_a_path_that_circles_is_said_to():
    options, start = {"parameters": {b: -1.95, rho: 2}}, [0.6, 0.3, 0.1]
    assert [x.stability for x in rotation().stationary(**options)] == ["unstable"]
    with pytest.warns(ResultWarning, match="still moving"):
        path = rotation().equilibrium(start, horizon=math.inf, **options)
    close(path.U[0], rotation().equilibrium(start, horizon=40, **options).U[0], 1e-7)
    late = rotation().equilibrium(start, horizon=math.inf, times=[30], **options)
    close(late.theta, rotation().equilibrium(start, horizon=80, times=[30], **options).theta, 1e-6)


def test_they_are_stored(tmp_path):
    file = tmp_path / "result.nc"
    steady_states, branches = example("botnet").stationary(), rotation().branches("b", (-2, -1))
    for result in (steady_states, steady_states[0], reference("standards").stationary(), branches):
        result.save(file)
        result.save(tmp_path / "result.csv")
        xr.load_dataset(file).sortby("state", ascending=False).transpose().to_netcdf(tmp_path / "sorted.nc")
        for loaded in (*map(mfg2gen.load_solution, (file, tmp_path / "sorted.nc")), pickle.loads(pickle.dumps(result))):
            assert type(loaded) is type(result) and repr(loaded) == repr(result) and "<table>" in loaded._repr_html_()
            xr.testing.assert_identical(loaded.to_xarray(), result.to_xarray())


def test_a_sweep_and_the_command(tmp_path, capsys):
    data = synchronisation().sweep({"kappa": [1, 2]}, "stationary", parameters={"eta": 0.5, "rho": 0.2})
    assert data.equilibria.values.tolist() == [1, 3] and data.theta.dims == ("kappa", "state")
    assert len(mfg2gen.plot_sweep(data, "theta").lines) == 2
    model = ["stationary", str(EXAMPLES / "synchronisation.py"), "--set", "eta=0.5", "--set", "rho=0.2"]
    assert (
        main([*model, "--plot", str(tmp_path / "a.png")])
        == main([*model, "--vary", "kappa=0:4", "--plot", str(tmp_path / "b.png")])
        == 0
    )
    assert main(["equilibria", *model[1:], "--from", "0.9", "--horizon", "inf"]) == 0
    printed = capsys.readouterr().out
    assert "1 stationary equilibrium" in printed and "branch point     1.2" in printed and "horizon = inf" in printed
    pyplot.close("all")


def test_a_cost_per_unit_of_time_holds_in_any_units():
    arguments = MODELS["standards"] | dict(
        cost=lambda i, theta, mu: 1e6 * (1e8 * effort(mu) + 1 - theta[i] + 0.03 * i), parameters={}, horizon=1e4
    )
    close(
        [x.theta for x in build(**arguments).stationary()],
        [x["theta"] for x in VALUES["standards"]["stationary"]],
        1e-8,
    )
