"""Properties that a valid model may have or lack, at its default parameters."""

from collections.abc import Iterator

import numpy as np

from mfg2gen.analysis.line import STATES
from mfg2gen.analysis.line_assumptions import REACH, MoveInspection
from mfg2gen.checking.finding import Finding, differs, sampled
from mfg2gen.checking.points import Points
from mfg2gen.formulas import graph
from mfg2gen.formulas.inputs import CONTROL, TIME, ZETA
from mfg2gen.formulas.intervals import Interval, enclose
from mfg2gen.formulas.switches import ROUND_OFF
from mfg2gen.formulas.values import evaluate
from mfg2gen.solving.line.game import Game

_FADED = 1e-9  # A curvature below this fraction of its usual size counts as none.
_MONOTONE = "monotone (Lasry–Lions), so the equilibrium is unique"
_SHIFT = 1e-3  # In ζ, between the two points of a pair.


def findings(game: Game, points: Points) -> Iterator[Finding]:
    moves = [MoveInspection(game.formulas, i) for i in STATES]
    for test in (_strongly_convex, superlinear):
        yield max(map(test, moves), key=lambda finding: ["proved", "sampled", "failed"].index(finding.status))
    yield _separable(game, points)
    if game.no_potential:
        yield Finding("potential", "failed", game.no_potential)
    elif game.facts.potential_is_proved:
        yield Finding("potential", "proved", "by its construction")
    else:
        yield Finding("potential", "sampled", "∂H̃/∂ζ = q, which every run checks again on its own values")
    yield _monotone(game, points)


def _is_uncontrolled(inspection: MoveInspection) -> bool:
    return inspection.move.gearing is graph.number(0)


def _strongly_convex(inspection: MoveInspection) -> Finding:
    claim, move, formulas = "(A1) the cost is strongly convex", inspection.move, inspection.formulas
    if _is_uncontrolled(inspection):
        return Finding(claim, "proved", "the move is uncontrolled")
    bounds = Interval(enclose(move.low, formulas.domain).low, enclose(move.high, formulas.domain).high)
    if enclose(move.curvature, formulas.domain | {CONTROL: bounds}).low > 0:
        return Finding(claim, "proved", "c'' has a positive lower bound")
    lines = formulas.probes([move.curvature], most=256)
    controls = inspection.controls[:, None]
    curvature = evaluate(inspection.within_bounds(move.curvature), lines | {CONTROL: controls})
    broken = curvature <= _FADED * np.nanmedian(curvature)
    return sampled(
        claim, broken, i=inspection.state, mu=controls, zeta=lines[ZETA], t=lines[TIME], **{"c''": curvature}
    )


def superlinear(inspection: MoveInspection) -> Finding:
    claim, sides = "(A2) the cost is superlinear", np.array([[-1], [1]])
    unbounded = np.isinf([inspection.low, inspection.high])
    if _is_uncontrolled(inspection) or not unbounded.any():
        return Finding(claim, "proved", "the rates are bounded, so it is not needed")
    if _strongly_convex(inspection).status == "proved":
        return Finding(claim, "proved", "it follows from (A1)")
    far = inspection.lines | {CONTROL: sides * REACH}
    slope = evaluate(inspection.move.slope, far)
    return sampled(
        claim,
        unbounded & inspection.levels_off(far),
        i=inspection.state,
        zeta=far[ZETA],
        t=far[TIME],
        mu=far[CONTROL],
        **{"c'": slope},
    )


def _separable(game: Game, points: Points) -> Finding:
    if game.facts.separable:
        return Finding("separable", "proved", "θ enters only through a term without the control")
    here, there = (game.functions().optimum(points.w, share, points.t) for share in (points.zeta, 0.5))
    rates, central = np.array([here.a, here.b]), np.array([there.a, there.b])
    broken = differs(rates, central, ROUND_OFF)
    return sampled("separable", broken, **points.shown, rate=rates, **{"rate at zeta 0.5": central})


def _monotone(game: Game, points: Points) -> Finding:
    """Along two equilibria, Δζ Δw changes at the rate Δg₁ Δw − Δq Δζ. If that is never positive, they are one."""
    if game.formulas.is_monotone:
        return Finding(_MONOTONE, "proved", "f₁ − f₂ and w_T never decrease with ζ")
    functions, shares = game.on_paths(), game.formulas.in_terminal_share.probes()
    w_T = functions.terminal_gain(shares)
    if (falls := np.diff(w_T) < -ROUND_OFF * np.abs(w_T[1:])).any():
        return sampled(_MONOTONE, falls, zeta=shares[1:], **{"the slope of w_T": np.diff(w_T) / np.diff(shares)})

    def drift_and_source(w: np.ndarray, zeta: np.ndarray) -> np.ndarray:
        best = functions.optimum(w, zeta, points.t)
        return np.array([(1 - zeta) * best.b - zeta * best.a, best.h1 - best.h2])

    random, shape = np.random.default_rng(1), (20, len(points.w))
    step = _SHIFT * random.choice([-1, 1], shape)
    lift = points.scale * random.normal(size=shape) * 10 ** random.uniform(-6, -1, shape)
    before = drift_and_source(points.w, points.zeta)[:, None]
    drift, source = drift_and_source(points.w + lift, points.zeta + step) - before
    change = drift * lift - source * step
    broken = change > ROUND_OFF * (np.abs(before[0] * lift) + np.abs(before[1] * step))
    return sampled(_MONOTONE, broken, **points.shown, **{"Δw": lift, "Δζ": step, "Δg₁Δw − ΔqΔζ": change})
