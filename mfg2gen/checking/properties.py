"""Properties that a valid model may have or lack, at its default parameters."""

from collections.abc import Iterator

import numpy as np

from mfg2gen.analysis.analysis import Analysis
from mfg2gen.analysis.assumptions import every_cell
from mfg2gen.analysis.controls import REACH, Lines
from mfg2gen.analysis.convexity import is_driven, levels_off
from mfg2gen.analysis.instances import Instances
from mfg2gen.analysis.sample import Sample
from mfg2gen.checking.finding import Finding, differs, sampled
from mfg2gen.checking.points import SamplePoints
from mfg2gen.formulas.switches import ROUND_OFF
from mfg2gen.solving.line.view import Line

_FADED = 1e-9  # A curvature below this fraction of its usual size counts as none.
_MONOTONE = "monotone (Lasry–Lions), so the equilibrium is unique"
_SHIFT = 1e-3  # In ζ, between the two points of a pair.


def of_the_costs(analysis: Analysis) -> Iterator[Finding]:
    """Yield whether the costs are strongly convex, and then whether they are superlinear."""
    instances = Instances(analysis)
    sample = Sample(instances, *every_cell(instances, [x.loop for x in analysis.program.problems]))
    costs = [Lines(analysis, problems, sample.slots, sample.times) for problems in analysis.program.problems]
    for test in (_strongly_convex, _superlinear):
        yield max(
            (test(sample, lines) for lines in costs),
            key=lambda finding: ["proved", "sampled", "failed"].index(finding.status),
        )


def findings(game: Line, points: SamplePoints) -> Iterator[Finding]:
    yield _separable(game, points)
    if game.no_potential:
        yield Finding("potential", "failed", game.no_potential)
    elif game.facts.potential_is_proved:
        yield Finding("potential", "proved", "by its construction")
    else:
        yield Finding("potential", "sampled", "∂H̃/∂ζ = q, which every run checks again on its own values")
    yield _monotone(game, points)


def _shown(sample: Sample, lines: Lines) -> dict[str, np.ndarray]:
    """Return the state, the share and the time of each line, as columns."""
    columns = lines.problems.state[lines.member] + 1, sample.shares[lines.point, 0], sample.times[lines.point]
    return {name: column[:, None] for name, column in zip(("i", "zeta", "t"), columns, strict=True)}


def _strongly_convex(sample: Sample, lines: Lines) -> Finding:
    claim, problems = "(A1) the cost is strongly convex", lines.problems
    if not (is_controlled := is_driven(sample, lines)).any():
        return Finding(claim, "proved", "the move is uncontrolled")
    if (sample.analysis.enclose(problems.loop, problems.curvature, problems.unknown).low > 0).all():
        return Finding(claim, "proved", "c'' has a positive lower bound")
    controls = np.column_stack([lines.low, lines.probes])
    curvature = lines.at(lines.curvature, controls)
    usual = np.nanmedian(curvature[np.abs(controls) < REACH / 100])
    broken = is_controlled[:, None] & (curvature <= _FADED * usual)
    return sampled(claim, broken, **_shown(sample, lines), mu=controls, **{"c''": curvature})


def _superlinear(sample: Sample, lines: Lines) -> Finding:
    claim, is_controlled = "(A2) the cost is superlinear", is_driven(sample, lines)
    if not (is_controlled & np.isinf([lines.low, lines.high])).any():
        return Finding(claim, "proved", "the rates are bounded, so it is not needed")
    if _strongly_convex(sample, lines).status == "proved":
        return Finding(claim, "proved", "it follows from (A1)")
    far = np.tile([-REACH, REACH], (len(lines.low), 1))
    broken = is_controlled[:, None] & np.column_stack([levels_off(lines, side) for side in (-1, 1)])
    return sampled(claim, broken, **_shown(sample, lines), mu=far, **{"c'": lines.at(lines.slope, far)})


def _separable(game: Line, points: SamplePoints) -> Finding:
    if game.facts.separable:
        return Finding("separable", "proved", "θ enters only through a term without the control")
    here, there = (game.functions().optimum(points.w, share, points.t) for share in (points.zeta, 0.5))
    rates, central = np.array([here.a, here.b]), np.array([there.a, there.b])
    broken = differs(rates, central, ROUND_OFF)
    return sampled("separable", broken, **points.shown, rate=rates, **{"rate at zeta 0.5": central})


def _monotone(game: Line, points: SamplePoints) -> Finding:
    """Test monotonicity.

    Along two equilibria, Δζ Δw changes at the rate Δg₁ Δw − Δq Δζ. If that is never positive, they are one.
    """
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
