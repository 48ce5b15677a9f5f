"""The grid schemes, against the reference values and exact solutions."""

import numpy as np
import pytest
from helpers import GRID_SCHEMES, SHARES, best, close, game, quietly, reference
from reference.models import MODELS
from scipy.optimize import brentq

import mfg2gen
from mfg2gen.records.settings import FORMULATIONS

NO_POTENTIAL = {"congestion", "sis"}
SHOCKED = {"shock", "tilted"}
INVERTIBLE = ["shock_early", "entropic", "cubic", "sextic", "capped", "congestion"]


@pytest.mark.parametrize("name", MODELS)
def test_reference_models(name):
    for formulation in {"players", "potential", "primal"} - ({"potential"} if name in NO_POTENTIAL else set()):
        if formulation != "primal" or name not in SHOCKED:
            close(reference(name).solve(formulation, 2000).interpolate(SHARES, 0), best(name), 2e-3)
    default = reference(name).solve(n=2000)
    assert default.formulation == ("players" if name in NO_POTENTIAL else "potential")
    close(reference(name).solve("players", 2000).interpolate(SHARES, 0, "U1"), best(name, "U1"), 3e-3)
    if "potential" in MODELS[name]:
        close(default.interpolate(SHARES, 0, "Upsilon"), best(name, "Upsilon"), 2e-3)


@pytest.mark.parametrize("name", INVERTIBLE)
@pytest.mark.parametrize("order", [1, 5])
def test_the_dual_forms_invert_w(name, order):
    for formulation in ["dual"] + ["dual_potential"] * (name not in NO_POTENTIAL):
        solution = reference(name).solve(formulation, 4000 if order == 1 else 400, order=order)
        close(solution.interpolate(best(name), 0), SHARES, 2e-3)


def test_the_boundary_layer_is_kept_out_of_the_range_of_w():
    solver = reference("capped")
    exact, solution = solver.solve("characteristics", 10, horizon=6), solver.solve("dual_potential", 2000, horizon=6)
    assert solution.settings["Z_limits"] == (0, 1)
    close(solution.interpolate(exact.w[0, 1:-1], 0), exact.zeta[1:-1], 2e-3)


def test_example_one_keeps_the_papers_limits_and_its_dual_forms_agree():
    Z, slope = (quietly(reference("shock").solve, name, upsilon_range=(-2, 2)) for name in ("dual", "dual_potential"))
    assert Z.settings["Z_limits"] == slope.settings["Z_limits"] == (1, 0)
    assert np.abs(Z.Z[0] - slope.Z[0]).mean() < 0.01
    assert Z.Z.min() < -0.1  # It is not clipped.


@pytest.mark.parametrize("name", ["shock", "shock_early", "monotonicity", "tilted"])
@pytest.mark.parametrize("formulation", ["players", "potential"])
def test_first_order_on_the_papers_models(name, formulation):
    coarse, fine = (
        np.abs(reference(name).solve(formulation, n).interpolate(SHARES, 0) - best(name)).max() for n in (1000, 4000)
    )
    assert np.log2(coarse / fine) / 2 == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(("name", "order"), [(f.name, order) for f in FORMULATIONS.values() for order in f.orders])
def test_every_scheme_has_its_declared_order(name, order):
    """The error is the largest over all of [0, 1], ends included; on the dual grid, over most of the range of w."""
    solver, dual, options = reference("entropic"), name.startswith("dual"), {"horizon": 0.3, "times": [0]}
    exact = solver.solve("characteristics", 1280, tolerance=1e-11, **options)
    inverse = np.polynomial.Chebyshev.fit(exact.w[0], exact.zeta, 20)

    def error(n):
        if not dual:
            return np.abs(solver.solve(name, n, order=order, **options).w[0] - exact.w[0, :: 1280 // n]).max()
        solution = solver.solve(name, n, order=order, upsilon_range=(-3, 3), **options)
        return np.abs(solution.Z[0] - inverse(solution.upsilon))[np.abs(solution.upsilon) < 0.26].max()

    sizes = {(1, False): (320, 1280), (5, False): (40, 160), (1, True): (1920, 7680), (5, True): (120, 240)}[
        order, dual
    ]
    assert np.log(error(sizes[0]) / error(sizes[1])) / np.log(sizes[1] / sizes[0]) == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize(("n", "order"), [(200, 1), (2000, 1), (400, 5)])
def test_potential_puts_the_shock_where_the_entropy_solution_does(n, order):
    solution = reference("tilted").solve("potential", n, order=order)
    assert solution.shocks()[0] == pytest.approx([0.633461], abs=2 / n)
    assert np.argmin(np.diff(solution.w[0])) / n == pytest.approx(0.633461, abs=2 / n)
    assert np.diff(solution.w[0]).max() < 0  # No oscillation.
    assert not len(solution.shocks()[-2])


def test_the_other_schemes_put_it_elsewhere():
    assert reference("tilted").solve("players", 2000).shocks()[0] == pytest.approx([0.644], abs=2e-3)
    assert quietly(reference("tilted").solve, "primal", 2000).shocks()[0] == pytest.approx([0.586], abs=2e-3)


def test_the_exact_solution_with_a_shock():
    solver = mfg2gen.build(game(coupling=lambda i, theta: 0, terminal=lambda i, theta: 1 - 2 * theta[i]))
    roots = np.array(
        [brentq(lambda M, m=m: M**3 + M * abs(M) - M - m, np.sign(m) * 0.5, np.sign(m) * 2) for m in 2 * SHARES - 1]
    )
    exact = -2 * roots / (1 + np.abs(roots))
    for name, tolerance in (("players", 2e-3), ("potential", 2e-3), ("characteristics", 1e-8)):
        solution = solver.solve(name, 2000, times=[0])
        close(solution.interpolate([*SHARES, 0.75], 0), [*exact, -0.921622254], tolerance)
    events = solver.events()
    assert (events.shock.time_to_go, events.shock.zeta) == pytest.approx((0.5, 0.5), abs=1e-4)
    assert events.monotonicity_loss is None
    early = solver.solve("characteristics", 10, horizon=0.3)
    close(solver.solve("dual_potential", 4000, horizon=0.3).interpolate(early.w[0, 1:-1], 0), early.zeta[1:-1], 2e-3)


def test_the_long_time_limit():
    close(reference("shock").solve(n=2000, horizon=30).interpolate([0.1, 0.8], 0), [1.8**0.5, -(1.6**0.5)], 1e-3)


def test_high_order_finds_the_same_solution_with_a_flux_that_is_not_convex():
    def solve(n, order):
        return quietly(
            reference("monotonicity").solve, "dual_potential", n, order=order, upsilon_range=(-2, 2), times=[0]
        )

    monotone = solve(12800, 1)
    gaps = [np.abs(solve(n, 5).Phi[0] - monotone.Phi[0, :: 12800 // n]).max() for n in (200, 1600)]
    assert gaps[1] < gaps[0] / 6 < 1.5e-3


@pytest.mark.parametrize("name", GRID_SCHEMES)
def test_the_papers_fixed_step_agrees_with_automatic_steps(name):
    fixed, automatic = (reference("shock_early").solve(name, dt=dt) for dt in (1e-5, None))
    assert fixed.statistics["steps"] == 40_000
    field = FORMULATIONS[name].fields[0]
    assert np.abs(fixed.fields[field] - automatic.fields[field]).mean() < 5e-3


def test_zero_speed_at_the_start_does_not_give_a_huge_step():
    close(reference("noisy_discounted").solve(n=100, times=[0]).interpolate(SHARES, 0), best("noisy_discounted"), 1e-2)
