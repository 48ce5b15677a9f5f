"""`check` on right derivations, and on broken ones."""

import dataclasses

import pytest
from helpers import EXAMPLES
from reference.models import MODELS

import mfg2gen
from mfg2gen.cli.main import main
from mfg2gen.symbolic import equations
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


def test_a_wrong_minimiser_fails_with_a_counter_example(monkeypatch, capsys):
    right = equations.minimise

    def wrong(*arguments):
        move = right(*arguments)
        return dataclasses.replace(move, control=move.control.subs(w, 2 * w))

    monkeypatch.setattr(equations, "minimise", wrong)
    assert main(["check", str(EXAMPLES / "shock.py")]) == 1
    printed = capsys.readouterr().out
    assert "failed   α* and h match brute-force minimisation: at i = " in printed
    assert "failed   ∂H̃/∂w = g₁: at w = " in printed


def test_a_flipped_sign_fails(monkeypatch):
    monkeypatch.setattr(equations.Equations, "q", property(lambda e: e.h[2] - e.h[1]))
    failed = [f.claim for f in mfg2gen.check(EXAMPLES / "shock.py") if f.required and f.status == "failed"]
    assert failed == ["q = h₁ − h₂", "∂H̃/∂ζ = q", "the compiled α*, h, g, r, q and H̃ match SymPy"]
