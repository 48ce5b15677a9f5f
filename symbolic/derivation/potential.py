"""Whether a game is potential, and its potential.

With hᵢ = h̃ᵢ(w, θ) + fᵢ(θ), the function H̃ = ζ h̃₁ + (1 − ζ) h̃₂ + F always has ∂H̃/∂w = g₁. It has ∂H̃/∂ζ = q when

    dF/dζ = f₁ − f₂ − (ζ ∂h̃₁/∂ζ + (1 − ζ) ∂h̃₂/∂ζ).

So the game is potential exactly when the bracket does not depend on w. In a separable game it is zero.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import sympy as sp

from mfg2gen.analysis.line import ANY_GAINS, LineFormulas
from mfg2gen.base.arrays import Array
from mfg2gen.errors import ModelError
from mfg2gen.formulas.graph import Formula
from mfg2gen.formulas.switches import EPSILON, ROUND_OFF
from mfg2gen.programs.parameters import ParameterBlock
from mfg2gen.symbolic.algebra.antiderivative import antiderivative
from mfg2gen.symbolic.algebra.calculus import along_simplex, expanded
from mfg2gen.symbolic.algebra.numeric import at, evaluate
from mfg2gen.symbolic.argmin import Argmin
from mfg2gen.symbolic.legendre import Move
from mfg2gen.symbolic.model import Model
from mfg2gen.symbolic.symbols import has_theta, m, reduced, theta, w
from mfg2gen.symbolic.trees import JUMPING, substitute

MAX_PROBES = 512
"""The search for a counter-example tries so many points (ζ, t). What the search misses, the audit of each run finds."""


class Potential(NamedTuple):
    F: sp.Expr | None
    defect: str = ""
    """This says why there is no F."""
    is_proved: bool = False
    """This says whether F is right for all parameters by its construction. Otherwise no counter-example was found."""


def find(model: Model, moves: Mapping[int, Move], added: list[sp.Expr], graphs: Mapping[str, Formula]) -> Potential:
    """Seek the potential of a game. `added` is the gradient of a given one, if that has been added to the costs."""
    given = model.formulas.get("potential")
    must_agree = given is not None and not added
    bracket = [theta[i] * move.optimal(move.value_slope) for i, move in moves.items()]
    steps = sp.Tuple(*(sp.Tuple(move.effort, move.rate) for move in moves.values())).atoms(*JUMPING)
    is_plain = not any(bracket) and not any(map(has_theta, steps))
    if not is_plain and (defect := _defect(model, moves, bracket, graphs)):
        if must_agree:
            raise ModelError(f"The game has no potential: {defect}. Remove `potential`.")
        return Potential(None, defect)
    controls = {i: sp.S.Zero if move.is_idle_without_gain else move.control for i, move in moves.items()}
    at_rest = sp.Add(*(theta[i] * substitute(move.value_slope, {m: controls[i]}) for i, move in moves.items()))
    at_rest = substitute(at_rest, {w: sp.S.Zero})
    if must_agree:
        slope = moves[1].coupling - moves[2].coupling - at_rest
        is_identity = expanded(reduced(slope - along_simplex(given))) == 0
        if not is_identity:
            _compare(model, given, slope, moves, graphs)
        return Potential(given, is_proved=is_identity and is_plain)
    if at_rest.has(Argmin):
        return Potential(None, "its potential would be an integral of a numerical minimiser; give it as `potential`")
    own = [move.coupling - more for move, more in zip(moves.values(), added or [0, 0], strict=True)]
    return Potential((given or 0) + antiderivative(own[0] - own[1] - at_rest), is_proved=is_plain)


def variations(model: Model) -> Iterator[dict[sp.Symbol, float]]:
    """Return the defaults, and two other sets of values, so that a coincidence at the defaults is not taken for
    a law.
    """
    yield dict(model.parameters)
    for sign in (1, -1) if model.parameters else ():
        yield {
            p: value + 2 * (sign > 0) if p.is_integer else value * (1 + sign / (9.7 + k)) if value else sign / (7.3 + k)
            for k, (p, value) in enumerate(model.parameters.items())
        }


def _defect(model: Model, moves: Mapping[int, Move], bracket: list[sp.Expr], graphs: Mapping[str, Formula]) -> str:
    """Return a point where the bracket depends on w, or H̃ jumps. It is sought in every cell, at gains of any size."""
    for parameters in variations(model):
        formulas = LineFormulas(
            graphs, ParameterBlock(zip(model._defaults, parameters.values(), strict=True)), model.horizon
        )
        share, time = formulas.probes(formulas.of_the_control, most=MAX_PROBES).values()
        terms = _terms(bracket, parameters, share, time)
        place = _where_they_differ(terms, terms[:, :1], share, time)
        if not place:
            share, time = (x[:MAX_PROBES] for x in formulas.share_switches(formulas.of_the_control).values())
            halves = [theta[i] * move.optimal(move.value) for i, move in moves.items()]
            left, right = (_terms(halves, parameters, share + side * EPSILON, time) for side in (-1, 1))
            place = _where_they_differ(left, right, share, time)
        if place:
            return f"∂g₁/∂ζ and ∂q/∂w differ at {place}{_setting(model, parameters)}"
    return ""


def _terms(terms: list[sp.Expr], parameters: Mapping[sp.Symbol, float], share: Array, time: Array) -> Array:
    """Evaluate the terms, in the shape (terms, gains, points)."""
    return np.stack([evaluate(term, at(parameters, share, time) | {w: ANY_GAINS[:, None]}) for term in terms])


def _where_they_differ(ours: Array, theirs: Array, share: Array, time: Array) -> str:
    with np.errstate(all="ignore"):
        size = np.abs(ours).sum(axis=0) + np.abs(theirs).sum(axis=0)
        broken = np.abs(ours.sum(axis=0) - theirs.sum(axis=0)) > ROUND_OFF * size
    return "".join(f"w = {ANY_GAINS[j]:g}, ζ = {share[k]:g}, t = {time[k]:g}" for j, k in np.argwhere(broken)[:1])


def _setting(model: Model, parameters: Mapping[sp.Symbol, float]) -> str:
    return "".join(f", {p} = {value:g}" for p, value in parameters.items() if value != model.parameters[p])


def _compare(
    model: Model, given: sp.Expr, slope: sp.Expr, moves: Mapping[int, Move], graphs: Mapping[str, Formula]
) -> None:
    given_slope = along_simplex(given)
    for parameters in variations(model):
        formulas = LineFormulas(
            graphs, ParameterBlock(zip(model._defaults, parameters.values(), strict=True)), model.horizon
        )
        share, time = formulas.probes(formulas.running).values()
        point = at(parameters, share, time)
        ours, theirs = evaluate(slope, point), evaluate(given_slope, point)
        size = np.abs(ours) + np.abs(theirs) + sum(np.abs(evaluate(move.coupling, point)) for move in moves.values())
        with np.errstate(invalid="ignore"):
            broken = np.abs(ours - theirs) > ROUND_OFF * (size + np.nanmedian(size))
        if broken.any():
            k = np.flatnonzero(broken)[0]
            raise ModelError(
                "The cost and the potential disagree.\n"
                f"  The cost has f(1, θ) = {moves[1].coupling} and f(2, θ) = {moves[2].coupling},\n"
                f"    which needs dF/dζ = {reduced(slope)}.\n"
                f"  The potential F = {given}\n    has dF/dζ = {reduced(given_slope)}.\n"
                f"  At ζ = {share[k]:g}, t = {time[k]:g}{_setting(model, parameters)} these are {ours[k]:g} and "
                f"{theirs[k]:g}.\nCorrect one of them, or give only one: either is derived from the other."
            )
