"""Derivation → Source."""

import textwrap

from mfg2gen.emit import fluxes, laws, pointwise
from mfg2gen.emit.loops import emit_loops
from mfg2gen.emit.lowered import Lowered
from mfg2gen.formulas import graph
from mfg2gen.formulas.inputs import TIME
from mfg2gen.kernels.inventory import generator_fingerprint
from mfg2gen.programs.storage import dump
from mfg2gen.records.source import MARK, Facts, Source
from mfg2gen.symbolic import storage
from mfg2gen.symbolic.algebra.calculus import is_polynomial
from mfg2gen.symbolic.derivation.driver import Derivation
from mfg2gen.symbolic.derivation.two_states import Reduction
from mfg2gen.symbolic.model import as_text
from mfg2gen.symbolic.symbols import t, theta

_COMMENT_WIDTH = 1000


def emit(derivation: Derivation) -> Source:
    """Return the model's part of the kernels. It needs no compiler, and is the same in every process."""
    model, formulas = derivation.model, as_text(derivation.model)
    code, facts = _on_the_line(derivation.reduction, formulas) if derivation.reduction else ("", None)
    constraining, defaults = derivation.analysis.constraining, model._defaults
    return Source(
        model=storage.dump(model),
        formulas=formulas,
        code=code,
        facts=facts,
        loops=emit_loops(derivation.program),
        program=dump(derivation.program),
        rates_jump=derivation.rates_jump,
        constraining=[name for name, x in zip(defaults, defaults.inputs(), strict=True) if x in constraining],
        is_constrained_in_time=TIME in constraining,
        generator=generator_fingerprint(),
    )


def _on_the_line(reduction: Reduction, formulas: dict[str, str]) -> tuple[str, Facts]:
    lowered, model = Lowered(reduction), reduction.model
    primal, dual = laws.primal(lowered), laws.dual(lowered)
    at_a_point = list(pointwise.functions(lowered.at_a_point()))
    schedules = list(lowered.schedules.functions(lowered.inputs, lowered.constants))
    switches = {
        "INTEGRALS": len(lowered.integrals),
        "HAS_POTENTIAL": lowered.has_potential,
        "DISCOUNTED": lowered.discount != 0,
        "TIMED": lowered.timed,
        "SEPARABLE": lowered.separable,
        "ITERATES": any(lowered.newton.values()),
        "STEADY_MAXIMISER": lowered.has_steady_maximiser,
        "IDLE_WITHOUT_GAIN": lowered.is_idle_without_gain,
        "POWER_LAW": fluxes.power_law(lowered) is not None,
        "AFFINE_DUAL_SPEED": laws.has_affine_speed(lowered),
        **{f"KINKS_{i}": len(move.kinks) if lowered.newton[i] else 0 for i, move in lowered.moves.items()},
        "SCALARS": max(primal.scalars, dual.scalars, 1),
    }
    switches["PARAMETERS"] = len(model.parameters) + len(lowered.constants.values)
    for name, law in (("PRIMAL", primal), ("DUAL", dual)):
        switches |= {f"{name}_STORED": law.stored} | {f"{name}_NEWTON_{i}": on for i, on in law.newton.items()}
    header = [
        f"# {MARK} Edit the model, not this file.",
        "#",
        *(
            f"# {name} = {textwrap.shorten(text, _COMMENT_WIDTH, placeholder=' ...')}"
            for name, text in formulas.items()
        ),
        *(f"# {symbol} = {value!r}" for value, symbol in lowered.constants.symbols.items()),
        "",
        "cdef enum:",
        *(f"    {name} = {int(value)}" for name, value in switches.items()),
        "",
    ]
    sections = [
        "\n".join(header),
        *schedules,
        "# At a point\n",
        *at_a_point,
        "# On the primal grid: the node is ζ\n",
        primal.text,
        "# On the dual grid: the node is υ\n",
        dual.text,
    ]
    facts = Facts(
        constants=lowered.constants.values,
        no_potential=reduction.potential.defect,
        potential_is_proved=reduction.potential.is_proved,
        potential_is_polynomial=is_polynomial(lowered.F, *theta.values()),
        separable=lowered.separable,
        godunov=lowered.is_idle_without_gain or lowered.has_steady_maximiser,
        timed=lowered.timed,
        clamps_shares=lowered.clamps_shares or lowered.clamps_terminal_shares,
        integrals=[integral.has(t) for integral in lowered.integrals],
        coefficients={"zeta": primal.coefficients, "upsilon": dual.coefficients},
        work={"zeta": primal.work, "upsilon": dual.work},
        graphs=graph.dump(reduction.graphs),
    )
    return "\n\n".join(sections), facts
