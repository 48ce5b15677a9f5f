"""The model's functions of a grid node, for the time loops.

On the primal grid the node is ζ and the unknown is w. On the dual grid the node is υ and the unknown is Z.
"""

from dataclasses import dataclass
from functools import reduce

import sympy as sp

from mfg2gen.emit.fluxes import AHEAD, BEHIND, flux, height, peak
from mfg2gen.emit.hoist import Hoister
from mfg2gen.emit.lowered import Lowered, controls, p, t, w, zeta
from mfg2gen.emit.printer import code, definition, function, statements
from mfg2gen.symbolic.algebra.calculus import affine, collect, expanded, total
from mfg2gen.symbolic.algebra.calls import larger, smaller
from mfg2gen.symbolic.algebra.lower import share_exponentials
from mfg2gen.symbolic.algebra.work import work

_Z, _upsilon = sp.symbols("Z upsilon")
_COSTLY = 12  # Operations. Controls that take more are stored, rather than found again for each neighbour.
_NEWTON = 200  # Operations in the iteration for one control.
_HORNER_DEGREE = 6


@dataclass(frozen=True)
class Law:
    """These are the functions for one grid, and what the schemes need to know about them."""

    text: str
    coefficients: int
    scalars: int
    newton: dict[int, bool]
    """These are the states whose control is found by iteration inside the time loop."""
    stored: bool
    """This says whether the controls are expensive enough to compute once per node, in a pass of their own."""
    work: int
    """This is roughly the number of operations per node and step."""


def primal(lowered: Lowered) -> Law:
    a, b = lowered.rate(1), lowered.rate(2)
    sides = ", ".join(f"double {symbol}" for symbol in (*BEHIND.values(), *AHEAD.values()))
    bodies = {
        "Pair primal_flow({optimum})": (
            "The speed r and the source q − ρw.",
            _by_size(lowered, [zeta * (a + b) - b, lowered.h(1) - lowered.h(2) - lowered.discount * w]),
        ),
        f"double primal_flux({sides}, {{node}})": flux(lowered),
    }
    return _law(lowered, "primal", {}, bodies)


def dual(lowered: Lowered) -> Law:
    # Grouped by powers of Z, so that a separable game's coefficients leave the loop whole.
    a, b = lowered.rate(1), lowered.rate(2)
    hamiltonian = (
        zeta * (lowered.value(1) - lowered.value(2) - lowered.discount * w) + lowered.value(2) + lowered.potential
    )
    bodies = {
        "Pair dual_flow({optimum})": (
            "The speed q − ρυ and the source r.",
            [_horner(lowered.h(1) - lowered.h(2) - lowered.discount * w), zeta * (a + b) - b],
        ),
        "double dual_hamiltonian({optimum})": ("H̃(υ, Z) − ρυZ.", [_horner(hamiltonian)]),
    }
    return _law(lowered, "dual", {w: _upsilon, zeta: _Z}, bodies)


def _by_size(lowered: Lowered, outputs: list[sp.Expr]) -> list[sp.Expr]:
    """Write w⁺ and w⁻ as (|w| ± w) / 2, if enough then cancels to save work, as in (w⁺)² − (w⁻)² = w |w|."""
    size, fabs = sp.Dummy(), sp.Function("fabs")(w)
    halves = {larger(0, w): (w + size) / 2, smaller(0, w): (w - size) / 2}
    optimal = {controls[i]: lowered.control(i).xreplace(halves) for i in controls}
    if any(control.atoms(sp.Function) for control in optimal.values()):
        return outputs
    rewritten = []
    for output in outputs:
        terms = collect(output.xreplace(optimal), w, size)
        steady = terms.pop(sp.S.One, 0)
        rewritten.append(
            steady + total(collect(expanded(total(terms)).xreplace({size**2: w**2}), w, size)).xreplace({size: fabs})
        )

    def per_step(forms: list[sp.Expr]) -> int:
        return sum(map(work, map(Hoister(zeta, t, {w, *optimal}, {}), forms)))

    return min(outputs, rewritten, key=per_step)


def _horner(expr: sp.Expr) -> sp.Expr:
    """Return a polynomial of low degree in ζ, nested so that each degree costs one fused multiply-add."""
    coefficients = dict.fromkeys((zeta**degree for degree in range(_HORNER_DEGREE + 1)), sp.S.Zero)
    for shape, outer in collect(expr, zeta).items():
        for monomial, inner in collect(expanded(shape), zeta).items():
            if monomial not in coefficients:
                return expr
            coefficients[monomial] += outer * inner
    return reduce(lambda higher, coefficient: coefficient + zeta * higher, reversed(coefficients.values()))


def has_affine_speed(lowered: Lowered) -> bool:
    """Tell whether q is affine in ζ, so that its extremes over an interval are at the ends."""
    return (
        not lowered.clamps_shares
        and affine(lowered(lowered.moves[1].coupling - lowered.moves[2].coupling), zeta) is not None
    )


def _law(
    lowered: Lowered, name: str, renaming: dict[sp.Symbol, sp.Symbol], own: dict[str, tuple[str, list[sp.Expr]]]
) -> Law:
    unknown, node = (_Z, _upsilon) if renaming else (w, zeta)
    varying = {unknown, peak, height, *controls.values(), *BEHIND.values(), *AHEAD.values()}
    hoist = Hoister(node, t, varying, {p: sp.Symbol("T.p")})

    optimal = {i: lowered.control(i).xreplace(renaming) for i in lowered.moves}
    steady = {i: not control.has(unknown, t) for i, control in optimal.items()}
    newton = {i: lowered.newton[i] and not steady[i] for i in lowered.moves}
    fixed = {
        side.get(controls[i], controls[i]): optimal[i] for i in optimal if steady[i] for side in ({}, BEHIND, AHEAD)
    }
    closed = [sp.S.Zero if steady[i] or newton[i] else optimal[i] for i in optimal]

    bodies = {
        f"Pair {name}_controls(double {unknown}, {{node}})": ("α*, where it has a closed form that varies.", closed),
        f"Optimum {name}_optimum({{optimum}})": (
            "h₁, h₂, a and b.",
            [*map(lowered.h, optimal), *map(lowered.rate, optimal)],
        ),
        **own,
    }
    hoisted = {}
    for signature, (doc, outputs) in bodies.items():
        local = share_exponentials([output.xreplace(renaming).xreplace(fixed) for output in outputs])
        hoisted[signature] = doc, [hoist(output) for output in local]

    inputs = {peak: "cell(T, PEAK, k)", height: "cell(T, HEIGHT, k)"}
    for table, fetch in ((hoist.scalars, "T.scalars[{}]"), (hoist.coefficients, "cell(T, COEFFICIENTS + {}, k)")):
        for j, (expr, symbol) in enumerate(table.items()):
            inputs[symbol] = fetch.format(j) + ("" if expr == 0 else f"  # {_brief(expr)}")
    arguments = {"node": "Table T, Index k", "optimum": f"double {unknown}, double m1, double m2, Table T, Index k"}
    texts = [
        _filler(f"{name}_scalars(double* out, double t", "depends only on time and parameters", hoist.scalars, lowered),
        _filler(
            f"{name}_coefficients(double* out, Index stride, double {node}",
            "depends only on the node",
            hoist.coefficients,
            lowered,
        ),
        *(
            function(signature.format(**arguments), doc, outputs, inputs)
            for signature, (doc, outputs) in hoisted.items()
        ),
    ]
    costs = [sum(map(work, outputs)) for _, outputs in hoisted.values()]
    return Law(
        text="\n\n".join(texts),
        coefficients=len(hoist.coefficients),
        scalars=len(hoist.scalars),
        newton=newton,
        stored=any(newton.values()) or costs[0] > _COSTLY,
        work=sum(costs) + _NEWTON * sum(newton.values()),
    )


def _filler(head: str, what: str, table: dict[sp.Expr, sp.Symbol], lowered: Lowered) -> str:
    lines, results = statements(list(table), lowered.inputs)
    step = " * stride" if "stride" in head else ""
    lines += [f"out[{j}{step}] = {result}" for j, result in enumerate(results)]
    return definition(f"void {head}, const double* p)", f"Whatever {what}.", lines)


def _brief(expr: sp.Expr) -> str:
    text = code(expr)
    return text if len(text) < 70 else text[:66] + " ..."
