"""The planner's optimum: against reference values, brute force, and the game with its taxes."""

import math

import numpy as np
import pytest
import sympy as sp
import xarray as xr
from helpers import EXAMPLES, close, example
from helpers import reference as two_states
from matplotlib import pyplot
from networks import VALUES, build, reference, three
from reference.many_states import MODELS
from scipy import optimize

import mfg2gen
from mfg2gen import Model, SolveError
from mfg2gen.cli.main import main

K = sp.Symbol("K")
STARTS = [(name, start) for name in MODELS for start in VALUES[name]["starts"] if "optimum" in start]


@pytest.mark.parametrize(("name", "start"), STARTS, ids=[name for name, _ in STARTS])
def test_the_reference_models(name, start):
    plan = reference(name).optimum(start["theta0"])
    close([plan.cost, *plan.theta[-1]], [start["optimum"]["cost"], *start["optimum"]["theta_T"]], 1e-8)
    assert plan.cost <= start["equilibria"][0]["cost"] + 1e-9 and plan.taxes.shape == plan.theta.shape
    assert plan.completeness == ("unique" if name == "cyclic" else "consistent")


def taxed(arguments):
    """The game with the taxes that `derive` gives. They must be formulas in θ alone."""
    equations = mfg2gen.derive(Model(**arguments))

    def tax(formulas, i, theta):
        shares = {equations.theta[k]: theta[k] for k in equations.states}
        return formulas[i].subs(equations.means).subs(shares)

    return arguments | dict(
        cost=lambda i, theta, mu: arguments["cost"](i, theta, mu) + tax(equations.taxes, i, theta),
        terminal=lambda i, theta: arguments["terminal"](i, theta) + tax(equations.terminal_taxes, i, theta),
    )


def test_with_the_derived_taxes_the_optimum_is_an_equilibrium():
    arguments = three(
        lambda i, theta: sp.sqrt(1 + theta[i] * K) - i * theta[1] ** 2,
        terminal=lambda i, theta: i * theta[i] * K,
        means={K: lambda i: i},
    )
    start, times = [0.6, 0.3, 0.1], np.linspace(0, 1, 9)
    plan, path = (
        build(**arguments).optimum(start, times=times),
        build(**taxed(arguments)).equilibrium(start, times=times),
    )
    close(np.hstack([plan.theta, plan.U]), np.hstack([path.theta, path.U]), 1e-8)
    equations = mfg2gen.derive(Model(**arguments))
    at_the_end = dict(zip(equations.theta.values(), plan.theta[-1], strict=True))
    for ours, formulas in ((plan.taxes[-1], equations.taxes), (plan.terminal_taxes, equations.terminal_taxes)):
        close(ours, [float(x.subs(equations.means).subs(at_the_end)) for x in formulas.values()], 1e-8)


def test_with_its_own_taxes_an_epidemics_optimum_is_an_equilibrium():
    """The tax on the infected is what they cost the susceptible. As a series in time, it is part of the cost."""
    plan = example("epidemic").optimum(0.9)
    close(plan.taxes, np.column_stack([0 * plan.t, -2 * plan.zeta * plan.controls[:, 0] * plan.w]), 1e-9)
    formula = mfg2gen.derive(EXAMPLES / "epidemic.py")
    known = {formula.w: plan.w[9], formula.zeta: plan.zeta[9], **formula.model.parameters}
    assert float(formula.taxes[2].subs(known)) == pytest.approx(plan.taxes[9, 1]) and "tax_2 = " in repr(formula)
    series = np.polynomial.Chebyshev.fit(plan.t, plan.taxes[:, 1], 24).coef
    tax = sum(c * sp.cos(k * sp.acos(mfg2gen.t / 1.5 - 1)) for k, c in enumerate(series))
    game = build(
        states=["S", "I", "nobody"],
        moves=[("S", "I"), ("I", "S")],
        cost=lambda i, theta, mu: (1 - mu["I"]) ** 2 if i == "S" else 1 + tax if i == "I" else 0,
        rate=lambda i, j, theta, mu: 2 * mu[j] * theta["I"] if i == "S" else 0.5,
        bounds=(0, 1),
        terminal=0,
        horizon=3,
    )
    close(game.equilibrium([0.9, 0.1, 0], times=plan.t).theta[:, :2], plan.theta, 1e-6)


def test_no_schedule_does_better_under_congestion():
    """Brute force over controls that are constant on each of 16 steps, with a cost and a rate that hold θ."""

    def running(zeta, a, b):
        return zeta * ((1 + 3 * zeta) * a**2 + 2 - zeta) + (1 - zeta) * ((4 - 3 * zeta) * b**2 + zeta)

    def total(controls):
        y, step = np.array([0.8, 0.0]), 1 / 16
        for a, b in controls.reshape(-1, 2):
            slope = np.zeros(2)
            slopes = [
                slope := np.array([(1 - z) * b * (0.5 + z) - z * a * (1.5 - z), running(z, a, b)])
                for share in (0, 0.5, 0.5, 1)
                for z in [y[0] + share * step * slope[0]]
            ]
            y = y + step * np.array([1, 2, 2, 1]) @ slopes / 6
        return y[1] + y[0] ** 2

    solver = build(
        cost=lambda i, theta, mu: (1 + 3 * theta[i]) * mu[3 - i] ** 2 + (2 - theta[1] if i == 1 else theta[1]),
        rate=lambda i, j, theta, mu: mu[j] * (0.5 + theta[j]),
        terminal=lambda i, theta: theta[1] * int(i == 1),
        horizon=1,
    )
    plan, best = solver.optimum(0.8), optimize.minimize(total, np.full(32, 0.1), bounds=[(0, None)] * 32, tol=1e-13).fun
    assert plan.cost < best < plan.cost + 1e-4 < solver.equilibrium(0.8).cost


def test_the_optimum_is_the_best_of_several_and_no_equilibrium_costs_less():
    solver, start = reference("standards"), [0.3, 0.33, 0.37]
    plan = solver.optimum(start)
    # The taxes double the herding. The planner's cost is then the potential of that game, but for a constant.
    doubled = solver.equilibria(start, parameters={"kappa": 2})
    assert len(doubled) > 3 and plan.cost < min(x.cost for x in solver.equilibria(start))
    close(plan.theta[-1], doubled[0].theta[-1], 1e-8)
    assert two_states("shock").optimum(0.3).cost < min(x.cost for x in two_states("shock").equilibria(0.3))


def test_a_kink_is_a_step_in_the_tax_and_a_jump_is_refused():
    solver = build(**three(lambda i, theta: 9 * sp.Max(0, theta[i] - 0.5) + i, terminal=0, horizon=4))
    with pytest.warns(mfg2gen.ResultWarning, match="rest on a threshold"):
        plan = solver.optimum([0.2, 0.3, 0.5])
    assert (
        plan.theta[:, 0].max() == pytest.approx(0.5, abs=1e-6) and plan.cost < solver.equilibrium([0.2, 0.3, 0.5]).cost
    )
    with pytest.raises(SolveError, match=r"jumps where a share or a mean is 0\.5.*logistic"):
        build(**three(lambda i, theta: sp.Piecewise((0.5, theta[i] > 0.5), (0, True)) + i / 3, horizon=3)).optimum(
            {1: 1}
        )


def test_an_infinite_horizon():
    start = VALUES["migration"]["starts"][0]["theta0"]
    plan = reference("migration").optimum(start, math.inf)
    assert plan.cost == pytest.approx(
        np.dot(start, [-15.906711005, -16.522843836, -16.847628694, -17.163407105, -17.493673988]), abs=1e-7
    )
    assert (
        reference("cyclic").optimum([1, 0, 0], math.inf).cost
        < reference("cyclic").equilibrium([1, 0, 0], horizon=math.inf).cost
    )


def test_it_is_stored_drawn_and_swept(tmp_path):
    solver = reference("cyclic")
    plan = solver.optimum([0.6, 0.3, 0.1])
    plan.save(tmp_path / "plan.nc")
    loaded = mfg2gen.load_solution(tmp_path / "plan.nc")
    xr.testing.assert_identical(loaded.to_xarray(), plan.to_xarray())
    assert type(loaded) is type(plan) and "global optimum" in repr(loaded) and len(plan.plot(field="taxes").lines) == 3
    data = solver.sweep({"horizon": [1, 2]}, "optimum", theta0=[0.6, 0.3, 0.1])
    expected = VALUES["cyclic"]["starts"][0]
    assert data.price_of_anarchy[1] == pytest.approx(expected["equilibria"][0]["cost"] / expected["optimum"]["cost"])
    assert data.taxes.dims == ("horizon", "t", "state") and mfg2gen.plot_sweep(data).get_ylabel() == "price of anarchy"
    pyplot.close("all")


def test_the_command_gives_the_price_of_anarchy_or_the_gap(capsys):
    assert main(["optimum", str(EXAMPLES / "vaccination.py"), "--from", "S=0.4,I=0.4,R=0.2"]) == 0
    assert f"The price of anarchy is {0.68229677877 / 0.68167109291:.7g}." in capsys.readouterr().out
    assert main(["optimum", str(EXAMPLES / "migration.py"), "--from", "0.2,0.2,0.2,0.2,0.2", "-T", "2"]) == 0
    assert "more than the optimum" in capsys.readouterr().out
