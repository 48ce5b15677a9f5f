"""`check` on right derivations, and on broken ones."""

import copy
import dataclasses

import pytest
import sympy as sp
from helpers import EXAMPLES, game
from reference.models import MODELS

import mfg2gen
from mfg2gen.cli.main import main
from mfg2gen.emit import simplex
from mfg2gen.formulas.graph import ONE, product
from mfg2gen.kernels import inventory
from mfg2gen.programs import adjoint
from mfg2gen.records.source import LINE
from mfg2gen.solving.planner import taxes
from mfg2gen.symbolic import equations
from mfg2gen.symbolic.algebra.overflow import Scaler
from mfg2gen.symbolic.derivation import assembly, driver, two_states
from mfg2gen.symbolic.network.equations import NetworkEquations
from mfg2gen.symbolic.symbols import w

LACKS = {
    "shock": {"monotone"},
    "cubic": {"(A1)"},
    "sextic": set(),
    "capped": set(),
    "entropic": {"(A1)"},
    "congestion": {"separable", "potential", "`potential`", "`dual_potential`"},
    "seasonal": {"`dual`", "`dual_potential`"},
}


@pytest.mark.parametrize("name", LACKS)
def test_a_property_that_a_model_lacks_is_information(name):
    report = mfg2gen.check(mfg2gen.Model(**MODELS[name]))
    assert report.ok
    assert {finding.claim.split()[0] for finding in report if finding.status == "failed"} == LACKS[name]
    assert all(line.split()[0] in ("proved", "sampled", "failed") for line in str(report).splitlines())
    assert all(finding.detail for finding in report if finding.status == "failed")


def test_the_command_prints_no_failure_for_a_valid_model(capsys):
    assert main(["check", str(EXAMPLES / "congestion.py")]) == 0
    printed = capsys.readouterr().out
    assert "failed" not in printed and "no       potential" in printed


def faults(model):
    return " | ".join(f.claim for f in mfg2gen.check(model) if f.required and f.status == "failed")


def test_a_wrong_minimiser_fails_with_a_counter_example(monkeypatch, capsys):
    right = two_states.minimise

    def wrong(*arguments):
        move = right(*arguments)
        return dataclasses.replace(move, control=move.control.subs(w, 2 * w))

    monkeypatch.setattr(two_states, "minimise", wrong)
    assert main(["check", str(EXAMPLES / "shock.py")]) == 1
    printed = capsys.readouterr().out
    assert "failed   α* and h match brute-force minimisation: at i = " in printed
    assert "failed   ∂H̃/∂w = g₁: at w = " in printed


def test_a_flipped_sign_fails(monkeypatch):
    monkeypatch.setattr(equations.Equations, "q", property(lambda e: e.h[2] - e.h[1]))
    assert faults(EXAMPLES / "shock.py") == "∂H̃/∂ζ = q | the compiled α*, h, g, r, q and H̃ match the derived ones"


def test_a_lost_constant_fails_however_short_the_time_and_small_the_units(monkeypatch):
    monkeypatch.setattr(Scaler, "_may_overflow", lambda self, node: False)
    t = mfg2gen.t
    pulse = 1 / (1 + sp.exp(50 * (t - 180.0))) - 1 / (1 + sp.exp(50 * (t - 179.9)))
    model = mfg2gen.Model(lambda i, theta, mu: 1e-12 * (mu[3 - i] ** 2 + pulse * int(i == 1)), None, 0, 365)
    assert "those written" in faults(model)


def test_a_cost_that_is_nowhere_defined_fails():
    found = faults(game(coupling=lambda i, theta: sp.sqrt(-1 - theta[i] ** 2 + sp.sin(theta[i]) / 2)))
    assert all(claim in found for claim in ("those written", "brute-force", "∂h₁/∂w", "`players` runs"))


# Each part of the kernels is broken in a way that only its own lines can notice.
SABOTAGE = {
    "the grid schemes": (
        {
            "line/players.pxi": ("up * above.b", "up * here.b"),
            "line/upwind.pxi": ("dt * law.second", "dt * law.second * 1.001"),
            "line/hamilton_jacobi.pxi": ("else courant * flux)", "else courant * flux * NAN)"),
        },
        ["`players` applies", "`primal` applies", "`potential` runs", "`dual` applies", "`dual_potential` runs"],
    ),
    "order 5 and the paths": (
        {
            "line/weno.pxi": ("(6 * (weight_0", "(3 * (weight_0"),
            "paths/fields.pxi": ("= best.h2 - rho * y[VALUE", "= best.h1 - rho * y[VALUE"),
        },
        [
            "`primal` applies",
            "`potential` applies",
            "`dual` applies",
            "`dual_potential` applies",
            "`characteristics` applies",
        ],
    ),
    "automatic steps": (
        {"line/stages.pxi": ("run.dt / 6, out", "run.dt / 7, out")},
        ["`players` applies", "`primal` applies", "`potential` applies", "`dual` applies", "`dual_potential` applies"],
    ),
}


@pytest.mark.parametrize("part", SABOTAGE)
def test_sabotaged_kernels_fail(part, monkeypatch):
    (changes, expected), intact = SABOTAGE[part], inventory.texts_of

    def files(unit):
        texts = intact(unit)
        if unit.main != LINE:
            return texts
        assert all(old in texts[name] for name, (old, _) in changes.items())
        return texts | {name: texts[name].replace(*change) for name, change in changes.items()}

    monkeypatch.setattr(inventory, "texts_of", files)
    found = faults(mfg2gen.Model(**MODELS["shock_early"]))
    assert [claim.partition(",")[0] for claim in found.split(" | ")] == expected


# Games of many states


def three_markets():
    """It has a discount, a potential, taxes at every time, and bounds that bind."""
    return mfg2gen.Model(
        states=3,
        cost=lambda i, theta, mu: sum(m**2 for m in mu) / 2 + theta[i] ** 2 + i,
        terminal=lambda i, theta: theta[i],
        bounds=(0, 0.2),
        discount=0.3,
        horizon=1,
    )


def test_every_method_of_a_game_of_three_states_is_checked():
    report = mfg2gen.check(three_markets())
    assert all(finding.status != "failed" for finding in report)
    assert {"`optimum`", "`players`", "`potential`"} <= {finding.claim.split()[0] for finding in report}


def assembling(**changes):
    """The derivation sees other formulas than the user wrote."""

    def sabotage(monkeypatch):
        def assemble(model, parts):
            changed = copy.copy(model)
            object.__setattr__(changed, "formulas", {**model.formulas, **changes})
            return assembly.assemble(changed, parts)

        monkeypatch.setattr(driver, "assemble", assemble)

    return sabotage


def spoiling(owner, name, spoil):
    def sabotage(monkeypatch):
        right = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *arguments, **options: spoil(right, *arguments, **options))

    return sabotage


def negated(right, *arguments, **options):
    return -1 * right(*arguments, **options)


def with_subsidies(right, *arguments):
    plan = right(*arguments)
    return dataclasses.replace(plan, taxes=-plan.taxes)


NETWORK_SABOTAGE = {
    "the discount is dropped": (assembling(discount=sp.S.Zero), "h, g and U_T are SymPy's"),
    "a bound is lost": (assembling(high_5=sp.oo), "within its bounds"),
    "a bound is too tight": (assembling(high_5=sp.Float(0.1)), "no other control does better"),
    "the compiled taxes": (spoiling(adjoint, "differentiate", lambda right, *x: product(-ONE, right(*x))), "its taxes"),
    "the reported taxes": (spoiling(taxes, "plan_of", with_subsidies), "its taxes"),
    "the shown taxes": (spoiling(NetworkEquations, "tax", negated), "its taxes"),
    "a wrong neighbour": (
        spoiling(simplex._Schemes, "_beside", lambda right, self, i, j, table: right(self, i, j * (i != 1), table)),
        "`players` applies, and its steps match a plain twin | `potential` applies, and its steps",
    ),
}


@pytest.mark.parametrize("part", NETWORK_SABOTAGE)
def test_a_sabotaged_game_of_three_states_fails(part, monkeypatch):
    sabotage, expected = NETWORK_SABOTAGE[part]
    sabotage(monkeypatch)
    assert expected in faults(three_markets())


def test_wrong_taxes_of_two_states_fail(monkeypatch):
    spoiling(equations.Equations, "_taxes", lambda right, *x: {i: -y for i, y in right(*x).items()})(monkeypatch)
    assert "its taxes" in faults(EXAMPLES / "shock.py")
