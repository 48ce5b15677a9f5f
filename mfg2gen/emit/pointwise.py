"""The model's functions of a point (w, ζ, t), for characteristics, for set-up, and for users' arrays."""

from collections.abc import Iterator

import sympy as sp

from mfg2gen.emit.lowered import Lowered, zeta
from mfg2gen.emit.printer import definition, function
from mfg2gen.symbolic import symbols
from mfg2gen.symbolic.algebra import lower

PLACE = "double zeta, double other, double t, const double* p"
OPTIMUM = f"double w, double m1, double m2, {PLACE}"


def functions(lowered: Lowered) -> Iterator[str]:
    def emit(signature: str, doc: str, *outputs: sp.Expr) -> str:
        return function(signature, doc, lower.share_exponentials(list(outputs)), lowered.inputs)

    clamped = lowered.clamps_terminal_shares or bool(lowered.Upsilon_T.has(sp.Integral))
    terminal = [lowered(lowered.formulas[f"terminal_{i}"], clamped) for i in lowered.moves]
    Upsilon_T = lowered.continued(lowered.Upsilon_T, lowered.reduction.terminal_gain, clamped)
    rates, h = [lowered.rate(i) for i in lowered.moves], [lowered.h(i) for i in lowered.moves]

    yield emit(f"Pair terminal({PLACE})", "U¹ and U² at t = T.", *terminal)
    yield emit(f"double terminal_potential({PLACE})", "Υ_T.", Upsilon_T)
    yield emit("double discount(const double* p)", "ρ.", lowered.discount)
    yield emit(
        f"Pair alpha(double w, {PLACE})", "α*: the optimal controls m1 and m2.", *map(lowered.control, lowered.moves)
    )
    yield emit(f"Optimum optimum({OPTIMUM})", "h₁, h₂, and the rates a and b, at the optimal controls.", *h, *rates)
    yield emit(
        f"double control_hamiltonian({OPTIMUM})",
        "H̃ − F = ζ h̃₁ + (1 − ζ) h̃₂.",
        zeta * lowered.value(1) + lowered.other * lowered.value(2),
    )
    yield emit(f"double potential({PLACE})", "F.", lowered.potential)
    for i, move in lowered.moves.items():
        residual = lowered(move.slope - move.gearing * symbols.gain(i))
        kinks = [lowered(kink) for kink in move.kinks] if lowered.newton[i] else []
        yield emit(
            f"Move move_{i}(double m, {PLACE})",
            f"State {i} at any control: effort, coupling, gearing and base of the rate, and bounds.",
            lowered.cost(move.effort),
            *map(lowered, (move.coupling, move.gearing, move.base, move.low, move.high)),
        )
        yield emit(
            f"Pair condition_{i}(double m, double w, {PLACE})",
            f"The first-order condition in state {i}, c'(m) − gearing × gain = 0, and its derivative c''(m).",
            residual,
            lowered(move.curvature),
        )
        yield emit(f"double kink_{i}(int j, {PLACE})", "The j-th control at which c' may jump.", _choice(kinks))
    yield emit(
        "double integrand(int j, double s, double t, const double* p)",
        "The j-th function that is integrated numerically.",
        _choice([lowered(integral.function) for integral in lowered.integrals]),
    )
    for j, integral in enumerate(lowered.integrals):
        method = "integral_from_anchor" if integral.has(symbols.t) else "tabulated_integral"
        yield definition(
            f"double integral_{j}(double zeta, double t, const double* p)",
            "The j-th integral, up to ζ.",
            [f"return {method}({j}, zeta, t, p)"],
        )


def _choice(options: list[sp.Expr]) -> sp.Expr:
    return lower.first_of([(option, sp.Function("==")(sp.Symbol("j"), j)) for j, option in enumerate(options)])
