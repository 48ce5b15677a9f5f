"""The options of `solve`, and the runs that it refuses or doubts."""

import math

import numpy as np
import pytest
import sympy as sp
from helpers import GRID_SCHEMES, close, game, quietly, reference

import mfg2gen
from mfg2gen import ResultWarning, SolveError
from mfg2gen.records.settings import FORMULATIONS


@pytest.mark.parametrize("name", FORMULATIONS)
def test_shapes(name):
    solution = reference("shock_early").solve(name, 40)
    assert (solution.t[0], solution.t[-1]) == (0, 0.4) and (np.diff(solution.t) > 0).all()
    assert getattr(solution, FORMULATIONS[name].grid).shape == (41,)
    assert {getattr(solution, field).shape for field in FORMULATIONS[name].fields} == {(len(solution.t), 41)}
    with pytest.raises(AttributeError, match="Its arrays are t, "):
        _ = solution.nothing


@pytest.mark.parametrize(
    ("options", "pattern"),
    [
        ({"n": 0}, "`n` must be"),
        ({"n": 2.5}, "`n` must be"),
        ({"horizon": -1}, "horizon must be positive"),
        ({"dt": 0}, "`dt` must be positive"),
        ({"parameters": {"kappa": math.nan}}, "'kappa' must be finite"),
        ({"parameters": {"kappa": -1}}, "'kappa' must be positive"),
        ({"parameters": {"kappa": "9"}}, "must be a real number"),
        ({"parameters": {"kapa": 1}}, "Did you mean 'kappa'"),
        ({"formulation": "potental"}, "Did you mean 'potential'"),
        ({"horizn": 1}, "Did you mean 'horizon'"),
        ({"order": 3}, "must be 1 or 5"),
        ({"formulation": "players", "order": 5}, "must be 1 for `players`"),
        ({"order": 5, "n": 4}, "at least 8"),
        ({"upsilon_range": (-2, 2)}, "is for `dual`"),
        ({"formulation": "dual", "upsilon_range": (2, -2)}, "low < high"),
        ({"tolerance": 1e-6}, "is for `characteristics`"),
        ({"formulation": "characteristics", "dt": 0.1}, "takes no `dt`"),
        ({"times": [0, 9]}, "between 0 and the horizon"),
        ({"times": [math.nan]}, "between 0 and the horizon"),
        ({"times": []}, "at least one"),
        ({"threads": 0}, "`threads` must be"),
        ({"n": 10**6, "times": np.linspace(0, 0.25, 10**6)}, r"about 1.6e\+04 GB"),
        ({"n": 10**5, "dt": 2.5e-11}, r"1e\+15 node updates"),
        ({"horizon": 1e13}, "node updates"),
    ],
)
def test_refusals(options, pattern):
    with pytest.raises(SolveError, match=pattern):
        reference("monotonicity").solve(**options)


def test_a_formulation_that_does_not_apply_says_why():
    with pytest.raises(SolveError, match=r"no potential.*Use `players`"):
        reference("congestion").solve("potential")
    with pytest.raises(SolveError, match="not invertible, because it is constant"):
        reference("seasonal").solve("dual")


@pytest.mark.parametrize("name", GRID_SCHEMES)
def test_a_step_above_the_limit_at_the_start(name):
    with pytest.raises(SolveError, match=r"above the stable limit, which is 0.00\d+ at t = 5"):
        reference("shock").solve(name, dt=0.02)


@pytest.mark.parametrize("dt", [0.01, 2])
def test_a_step_above_the_limit_later_on(dt):
    with pytest.raises(SolveError, match=r"above the stable limit.* at t = [01]"):
        reference("seasonal").solve("players", dt=dt)


def test_a_value_that_is_not_finite():
    k = sp.Symbol("k")
    solver = mfg2gen.build(game(coupling=lambda i, theta: sp.sqrt(mfg2gen.t + k + theta[i]), parameters={k: 0}))
    for dt in (None, 1e-3):
        with pytest.raises(SolveError, match=r"U1 is not finite at ζ = 0, t = 0.(5|49)"):
            solver.solve("players", dt=dt, parameters={"k": -0.5})
    assert np.isfinite(solver.solve("players").w).all()


def test_steps_land_on_each_time():
    solver = reference("shock")
    assert solver.solve(n=4, dt=0.1, horizon=1).statistics["steps"] == 10
    odd = solver.solve(n=4, dt=0.1, horizon=1, times=[0.95, 0, 0.333])
    assert odd.t.tolist() == [0, 0.333, 0.95] and odd.statistics["steps"] == 10
    assert np.array_equal(odd.Upsilon[0], solver.solve(n=4, dt=0.1, horizon=1).Upsilon[0])
    close(odd.Upsilon[2], solver.solve(n=4, dt=0.05, horizon=0.05).Upsilon[0], 1e-15)
    close(odd.Upsilon[1], solver.solve(n=4, dt=0.1, horizon=0.667).Upsilon[0], 1e-15)


def test_primal_warns_exactly_once_it_holds_a_shock():
    solver = reference("shock")
    assert not solver.solve("primal", horizon=2.35).warnings
    assert not solver.solve("primal", times=[2.65, 5]).warnings
    with pytest.warns(ResultWarning, match=r"shock.*time to go 2.356") as caught:
        solution = solver.solve("primal", horizon=2.36)
    assert solution.warnings == (str(caught[0].message),) and caught[0].filename == __file__


@pytest.mark.parametrize("name", ["dual", "dual_potential"])
def test_the_dual_forms_warn_once_w_has_lost_monotonicity(name):
    solver = reference("shock")
    assert not solver.solve(name, horizon=0.57).warnings
    for horizon in (0.58, 2):  # By 2, w is monotone again, and Z is still not its inverse.
        with pytest.warns(ResultWarning, match=r"shock.*not the inverse"):
            solver.solve(name, horizon=horizon)


def test_a_range_that_misses_values_of_w():
    assert (
        "Widen `upsilon_range`" in quietly(reference("shock_early").solve, "dual", upsilon_range=(-0.5, 2)).warnings[0]
    )
