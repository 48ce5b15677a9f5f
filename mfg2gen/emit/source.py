"""Equations → Source."""

import sympy as sp

from mfg2gen.emit import fluxes, laws, pointwise
from mfg2gen.emit.game import Game
from mfg2gen.source import MARK, Facts, Source, generator_fingerprint
from mfg2gen.symbolic import storage
from mfg2gen.symbolic.equations import Equations
from mfg2gen.symbolic.symbols import t


def emit(equations: Equations) -> Source:
    """The model's part of the kernels. It needs no compiler, and is the same in every process."""
    game, model = Game(equations), equations.model
    primal, dual = laws.primal(game), laws.dual(game)
    formulas = {name: str(formula) for name, formula in model.formulas.items()}
    switches = {
        "PARAMETERS": len(model.parameters),
        "INTEGRALS": len(game.integrals),
        "HAS_POTENTIAL": equations.F is not None,
        "DISCOUNTED": game.discount != 0,
        "TIMED": game.timed,
        "SEPARABLE": game.separable,
        "PEAKED": game.peaked,
        "RESTS": game.rests,
        "POWER_LAW": fluxes.power_law(game) is not None,
        "AFFINE_DUAL_SPEED": laws.has_affine_speed(game),
        **{f"KINKS_{i}": len(move.kinks) if game.newton[i] else 0 for i, move in game.moves.items()},
        "SCALARS": max(primal.scalars, dual.scalars, 1),
    }
    for name, law in (("PRIMAL", primal), ("DUAL", dual)):
        switches |= {f"{name}_STORED": law.stored} | {f"{name}_NEWTON_{i}": on for i, on in law.newton.items()}
    header = [
        f"# {MARK} Edit the model, not this file.",
        "#",
        *(f"# {name} = {' '.join(text.split())}" for name, text in formulas.items()),
        "",
        "cdef enum:",
        *(f"    {name} = {int(value)}" for name, value in switches.items()),
        "",
    ]
    sections = [
        "\n".join(header),
        "# At a point\n",
        *pointwise.functions(game),
        "# On the primal grid: the node is ζ\n",
        primal.text,
        "# On the dual grid: the node is υ\n",
        dual.text,
    ]
    limits = sp.Tuple(game.control_part, model.formulas["discount"])
    facts = Facts(
        formulas=formulas,
        no_potential=equations._no_potential,
        separable=game.separable,
        jumps=equations._jumps,
        timed=game.timed,
        held=game.held or game.terminal_held,
        integrals=len(game.integrals),
        constrained=[symbol.name for symbol in model.parameters if limits.has(symbol)],
        timed_control=bool(limits.has(t)),
        coefficients=[primal.coefficients, dual.coefficients],
        work=[primal.work, dual.work],
    )
    return Source(storage.dump(model), "\n\n".join(sections), facts, generator_fingerprint())
