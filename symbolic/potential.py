"""Whether a game is potential, and its potential.

With hᵢ = h̃ᵢ(w, θ) + fᵢ(θ), the function H̃ = ζ h̃₁ + (1 − ζ) h̃₂ + F always has ∂H̃/∂w = g₁. It has ∂H̃/∂ζ = q when

    dF/dζ = f₁ − f₂ − (ζ ∂h̃₁/∂ζ + (1 − ζ) ∂h̃₂/∂ζ).

So the game is potential exactly when the bracket does not depend on w. In a separable game it is zero.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import sympy as sp

from mfg2gen import admissible
from mfg2gen.arrays import Array
from mfg2gen.errors import ModelError
from mfg2gen.symbolic.antiderivative import antiderivative
from mfg2gen.symbolic.argmin import Argmin
from mfg2gen.symbolic.calculus import along_simplex
from mfg2gen.symbolic.legendre import Move
from mfg2gen.symbolic.model import Model
from mfg2gen.symbolic.numeric import at, evaluate
from mfg2gen.symbolic.symbols import has_theta, m, reduced, theta, w
from mfg2gen.symbolic.trees import substitute


def bracket_terms(moves: Mapping[int, Move]) -> list[sp.Expr]:
    return [theta[i] * move.optimal(move.value_slope) for i, move in moves.items()]


def find(model: Model, moves: Mapping[int, Move]) -> tuple[sp.Expr | None, str]:
    """F(θ) and an empty string; or None and the reason why there is no F."""
    given = model.formulas.get("potential")
    must_agree = given is not None and has_theta(sp.Tuple(model.formulas["cost_1"], model.formulas["cost_2"]))
    terms = bracket_terms(moves)
    if any(terms) and (defect := _defect(model, terms)):
        if must_agree:
            raise ModelError(f"The game has no potential: {defect}. Remove `potential`.")
        return None, defect
    controls = {i: sp.S.Zero if move.rests else move.control for i, move in moves.items()}
    at_rest = sp.Add(*(theta[i] * substitute(move.value_slope, {m: controls[i]}) for i, move in moves.items()))
    slope = moves[1].coupling - moves[2].coupling - substitute(at_rest, {w: sp.S.Zero})
    if given is None and slope.has(Argmin):
        return None, "its potential would be an integral of a numerical minimiser; give it as `potential`"
    if must_agree:
        _compare(model, given, slope, moves)
    return (antiderivative(slope) if given is None else given), ""


def variations(model: Model) -> Iterator[dict[sp.Symbol, float]]:
    """The defaults, and two other sets of values, so that a coincidence at the defaults is not taken for a law."""
    yield dict(model.parameters)
    for sign in (1, -1) if model.parameters else ():
        yield {
            p: value + 2 * (sign > 0) if p.is_integer else value * (1 + sign / (9.7 + k)) if value else sign / (7.3 + k)
            for k, (p, value) in enumerate(model.parameters.items())
        }


def _defect(model: Model, terms: list[sp.Expr]) -> str | None:
    for parameters in variations(model):

        def stacked(gain: Array, share: Array, time: Array, values: dict[sp.Symbol, float] = parameters) -> Array:
            return np.stack([evaluate(term, at(values, share, time) | {w: gain}) for term in terms])

        if defect := admissible.potential_defect(stacked, model.horizon):
            return defect + _setting(model, parameters)
    return None


def _setting(model: Model, parameters: Mapping[sp.Symbol, float]) -> str:
    return "".join(f", {p} = {value:g}" for p, value in parameters.items() if value != model.parameters[p])


def _compare(model: Model, given: sp.Expr, slope: sp.Expr, moves: Mapping[int, Move]) -> None:
    share, time = np.meshgrid(np.linspace(0.00317, 0.99571, 199), model.horizon * admissible.MOMENTS)
    given_slope = along_simplex(given)
    for parameters in variations(model):
        ours, theirs = (evaluate(expr, at(parameters, share, time)) for expr in (slope, given_slope))
        size = np.abs(ours) + np.abs(theirs)
        for k in map(tuple, np.argwhere(np.abs(ours - theirs) > 1e-9 * (size + np.nanmedian(size)) + 1e-13)[:1]):
            raise ModelError(
                "The cost and the potential disagree.\n"
                f"  The cost has f(1, θ) = {moves[1].coupling} and f(2, θ) = {moves[2].coupling},\n"
                f"    which needs dF/dζ = {reduced(slope)}.\n"
                f"  The potential F = {given}\n    has dF/dζ = {reduced(given_slope)}.\n"
                f"  At ζ = {share[k]:g}{_setting(model, parameters)} these are {ours[k]:g} and {theirs[k]:g}.\n"
                "Correct one of them, or give only one: either is derived from the other."
            )
