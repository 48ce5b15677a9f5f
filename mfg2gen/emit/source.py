"""Equations → Source."""

import textwrap

import sympy as sp

from mfg2gen.emit import fluxes, laws, pointwise
from mfg2gen.emit.game import Game
from mfg2gen.formulas import graph
from mfg2gen.records.source import MARK, Facts, Source, generator_fingerprint
from mfg2gen.symbolic import storage
from mfg2gen.symbolic.calculus import is_polynomial
from mfg2gen.symbolic.equations import Equations
from mfg2gen.symbolic.symbols import t, theta
from mfg2gen.symbolic.trees import JUMPING

_COMMENT_WIDTH = 1000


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
        *(
            f"# {name} = {textwrap.shorten(text, _COMMENT_WIDTH, placeholder=' ...')}"
            for name, text in formulas.items()
        ),
        "",
        "cdef enum:",
        *(f"    {name} = {int(value)}" for name, value in switches.items()),
        "",
    ]
    at_a_point = list(pointwise.functions(game.at_a_point()))
    sections = [
        "\n".join(header),
        *game.schedules.functions(game.inputs),
        "# At a point\n",
        *at_a_point,
        "# On the primal grid: the node is ζ\n",
        primal.text,
        "# On the dual grid: the node is υ\n",
        dual.text,
    ]
    given = model.formulas.get("potential", sp.S.Zero)
    limits = sp.Tuple(game.control_part, model.formulas["discount"], given if given.has(*JUMPING) else 0)
    facts = Facts(
        formulas=formulas,
        no_potential=equations._no_potential,
        potential_is_proved=equations._potential_is_proved,
        potential_is_polynomial=is_polynomial(game.F, *theta.values()),
        separable=game.separable,
        jumps=equations._jumps,
        godunov=game.rests or game.peaked,
        timed=game.timed,
        held=game.held or game.terminal_held,
        integrals=[integral.has(t) for integral in game.integrals],
        constrained=[symbol.name for symbol in model.parameters if limits.has(symbol)],
        timed_control=bool(limits.has(t)),
        coefficients=[primal.coefficients, dual.coefficients],
        work=[primal.work, dual.work],
        graphs=graph.dump(equations._graphs),
    )
    return Source(storage.dump(model), "\n\n".join(sections), facts, generator_fingerprint())
