"""Properties that a valid model may have or lack."""

from collections.abc import Iterator

import numpy as np
import sympy as sp

from mfg2gen import admissible
from mfg2gen.checking.finding import Finding, differs, points, sampled
from mfg2gen.symbolic import assumptions
from mfg2gen.symbolic.calculus import along_simplex
from mfg2gen.symbolic.equations import Equations
from mfg2gen.symbolic.inverse import POSITIVE_SHARES
from mfg2gen.symbolic.legendre import Move
from mfg2gen.symbolic.numeric import at, evaluate
from mfg2gen.symbolic.symbols import Unknown, m, t, theta, w
from mfg2gen.symbolic.trees import KINKED, substitute

_JUMPING = (sp.Piecewise, sp.sign, sp.Heaviside, sp.floor, sp.ceiling)


def findings(equations: Equations) -> Iterator[Finding]:
    for claim, test in (
        ("(A1) the cost is strongly convex", _strongly_convex),
        ("(A2) the cost is superlinear", _superlinear),
    ):
        each = [test(claim, equations, move) for move in equations._moves.values()]
        yield max(each, key=lambda finding: ["proved", "sampled", "failed"].index(finding.status))
    separable = _separable(equations)
    yield separable
    if equations.F is None:
        yield Finding("potential", "failed", equations._no_potential)
    elif separable.status == "proved":
        yield Finding("potential", "proved", "every separable game is")
    else:
        yield Finding("potential", "sampled", "∂g₁/∂ζ = ∂q/∂w")
    yield _monotone(equations, separable.status == "proved")


def _has_least_curvature(move: Move) -> bool:
    """Whether c'' is a positive constant plus terms that are not negative."""
    if move.effort.has(*KINKED):
        return False
    constant, rest = move.curvature.as_independent(m, t, *theta.values(), as_Add=True)
    control = Unknown("control", positive=True) if move.low.is_nonnegative else m
    return bool(constant.is_positive and substitute(rest, {m: control, **POSITIVE_SHARES}).is_nonnegative)


def _sample(equations: Equations, move: Move) -> tuple[admissible.Array, admissible.Array, admissible.MoveSample]:
    share = np.append(admissible.SHARES, [0, 1])[:, None]
    time = np.linspace(0, equations.model.horizon, len(share))[:, None]
    ends = assumptions.sample(equations.model, move, 0 * share, share, time)
    control = admissible.controls_between(ends.low[:, 0], ends.high[:, 0])
    return control, share, assumptions.sample(equations.model, move, control, share, time)


def _strongly_convex(claim: str, equations: Equations, move: Move) -> Finding:
    if move.gearing == 0:
        return Finding(claim, "proved", "the move is uncontrolled")
    if _has_least_curvature(move):
        return Finding(claim, "proved", "c'' has a positive lower bound")
    control, share, found = _sample(equations, move)
    usual = np.nanmedian(found.curvature)
    fading = np.isinf(found.high) & (control > 1e7) & (found.curvature < 0.5 * usual)
    broken = (found.curvature <= 1e-9 * usual) | fading
    return sampled(claim, broken, i=np.array(move.state), mu=control, zeta=share, **{"c''": found.curvature})


def _superlinear(claim: str, equations: Equations, move: Move) -> Finding:
    if move.gearing == 0 or not (move.high.is_infinite or move.low.is_infinite):
        return Finding(claim, "proved", "the rates are bounded, so it is not needed")
    if _has_least_curvature(move):
        return Finding(claim, "proved", "it follows from (A1)")
    control, share, found = _sample(equations, move)
    end = -1 if move.high.is_infinite else 0
    far, farther = found.slope[:, end - 5 if end else 5], found.slope[:, end]
    with np.errstate(invalid="ignore"):
        broken = np.abs(farther - far) < 1e-3 * (1 + np.abs(far))
    return sampled(claim, broken, i=np.array(move.state), mu=control[:, end], zeta=share[:, 0], **{"c'": farther})


def _separable(equations: Equations) -> Finding:
    moves, model = equations._moves.values(), equations.model
    if all(move.is_separable for move in moves):
        return Finding("separable", "proved", "θ enters only through a term without the control")
    gain, share, time = points(model.horizon)
    here, there = (
        [evaluate(rate, at(model.parameters, x, time) | {w: gain}) for rate in equations.rates.values()]
        for x in (share, 0.5)
    )
    broken = differs(np.array(here), np.array(there), 1e-9)
    return sampled(
        "separable", broken, w=gain, zeta=share, rate=np.array(here), **{"rate at zeta 0.5": np.array(there)}
    )


def _monotone(equations: Equations, separable: bool) -> Finding:
    """Along two equilibria, Δζ Δw changes at the rate Δg₁ Δw − Δq Δζ. If that is never positive, they are one."""
    claim, model, moves = "monotone (Lasry–Lions), so the equilibrium is unique", equations.model, equations._moves
    gaps = (moves[1].coupling - moves[2].coupling, equations._terminal_gain)
    if separable and all(
        not g.has(*_JUMPING) and substitute(along_simplex(g), POSITIVE_SHARES).is_nonnegative for g in gaps
    ):
        return Finding(claim, "proved", "f₁ − f₂ and w_T increase with ζ")
    grid = np.linspace(0.0005, 0.9995, 1000)
    w_T = evaluate(equations.w_T, at(model.parameters, grid, model.horizon))
    if (falls := np.diff(w_T) < -1e-12 * (1 + np.abs(w_T[1:]))).any():
        return sampled(claim, falls, zeta=grid[1:], **{"the slope of w_T": np.diff(w_T) / 0.001})
    gain, share, time = points(model.horizon, 4000)
    random = np.random.default_rng(1)
    step, lift = (
        0.001 * random.choice([-1, 1], len(gain)),
        random.normal(size=len(gain)) * 10 ** random.uniform(-6, -1, len(gain)),
    )
    start, end = (
        at(model.parameters, share, time) | {w: gain},
        at(model.parameters, share + step, time) | {w: gain + lift},
    )
    drift, source = (evaluate(expr, end) - evaluate(expr, start) for expr in (equations.g[1], equations.q))
    change = drift * lift - source * step
    return sampled(
        claim,
        change > 1e-13 + 1e-9 * np.abs(source * step),
        w=gain,
        zeta=share,
        **{"Δw": lift, "Δζ": step, "Δg₁Δw − ΔqΔζ": change},
    )
