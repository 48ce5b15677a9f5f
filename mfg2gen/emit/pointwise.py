"""The model's functions of a point (w, ζ, t), for characteristics, for set-up, and for users' arrays."""

from collections.abc import Iterator

import sympy as sp

from mfg2gen.emit.game import Game, zeta
from mfg2gen.emit.printer import definition, function
from mfg2gen.symbolic import lower, symbols

PLACE = "double zeta, double other, double t, const double* p"
OPTIMUM = f"double w, double m1, double m2, {PLACE}"


def functions(game: Game) -> Iterator[str]:
    def emit(signature: str, doc: str, *outputs: sp.Expr) -> str:
        return function(signature, doc, outputs, game.inputs)

    held = game.terminal_held or bool(game.Upsilon_T.has(sp.Integral))
    terminal = [game(game.formulas[f"terminal_{i}"], held) for i in game.moves]
    Upsilon_T = game.continued(game.Upsilon_T, game.equations._terminal_gain, held)
    rates, h = [game.rate(i) for i in game.moves], [game.h(i) for i in game.moves]

    yield emit(f"Pair terminal({PLACE})", "U¹ and U² at t = T.", *terminal)
    yield emit(f"double terminal_potential({PLACE})", "Υ_T.", Upsilon_T)
    yield emit("double discount(const double* p)", "ρ.", game.discount)
    yield emit(f"Pair alpha(double w, {PLACE})", "α*: the optimal controls m1 and m2.", *map(game.control, game.moves))
    yield emit(f"Optimum optimum({OPTIMUM})", "h₁, h₂, and the rates a and b, at the optimal controls.", *h, *rates)
    yield emit(
        f"double control_hamiltonian({OPTIMUM})",
        "H̃ − F = ζ h̃₁ + (1 − ζ) h̃₂.",
        zeta * game.value(1) + game.other * game.value(2),
    )
    yield emit(f"double potential({PLACE})", "F.", game.potential)
    for i, move in game.moves.items():
        residual = game(move.slope - move.gearing * symbols.gain(i))
        kinks = [game(kink) for kink in move.kinks] if game.newton[i] else []
        yield emit(
            f"Move move_{i}(double m, double w, {PLACE})",
            f"State {i} at any control: effort, coupling, gearing and base of the rate, bounds, and ∂h̃/∂ζ.",
            game.cost(move.effort),
            *map(game, (move.coupling, move.gearing, move.base, move.low, move.high)),
            game.cost(move.value_slope),
        )
        yield emit(
            f"Pair condition_{i}(double m, double w, {PLACE})",
            f"The first-order condition in state {i}, c'(m) − gearing × gain = 0, and its derivative c''(m).",
            residual,
            game(move.curvature),
        )
        yield emit(f"double kink_{i}(int j, {PLACE})", "The j-th control at which c' may jump.", _choice(kinks))
    yield emit(
        "double integrand(int j, double s, double t, const double* p)",
        "The j-th function that is integrated numerically.",
        _choice([game(integral.function) for integral in game.integrals]),
    )
    for j, integral in enumerate(game.integrals):
        method = "integral_from_anchor" if integral.has(symbols.t) else "tabulated_integral"
        yield definition(
            f"double integral_{j}(double zeta, double t, const double* p)",
            "The j-th integral, up to ζ.",
            [f"return {method}({j}, zeta, t, p)"],
        )


def _choice(options: list[sp.Expr]) -> sp.Expr:
    return lower.first_of([(option, sp.Function("==")(sp.Symbol("j"), j)) for j, option in enumerate(options)])
