"""The derived equations as text and as LaTeX."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import sympy as sp

from mfg2gen.symbolic.argmin import Argmin
from mfg2gen.symbolic.symbols import reduced, variable
from mfg2gen.symbolic.trees import substitute

if TYPE_CHECKING:
    from mfg2gen.symbolic.equations import Equations


def _definitions(e: "Equations") -> Iterator[tuple[str, str, sp.Expr]]:
    """Each name as text and as LaTeX, and its formula. A minimiser without a closed form is spelt out only once."""
    yield from ((f"alpha_{i}", rf"\alpha^*_{i}", control) for i, control in e.alpha.items())
    rows = [
        *((f"h_{i}", f"h_{i}", h) for i, h in e.h.items()),
        ("g_1", "g_1", e.g[1]),
        ("r", "r", e.r),
        ("q", "q", e.q),
        ("F", "F", e.F),
        ("H", "H", e.H),
        ("H_reduced", r"\tilde H", e.H_reduced),
        ("w_T", "w_T", e.w_T),
        ("Upsilon_T", r"\Upsilon_T", None if e.F is None else e.Upsilon_T),
        ("Z_T", "Z_T", e.Z_T),
        ("Phi_T", r"\Phi_T", None if e.F is None else e.Phi_T),
    ]
    yield from ((name, tex, _brief(e, expr)) for name, tex, expr in rows if expr is not None)


def _brief(e: "Equations", expr: sp.Basic) -> sp.Basic:
    """`expr` with alpha_i for each `Argmin` of the control."""
    names: dict[sp.Basic, sp.Basic] = {}
    for i, move in e._moves.items():
        if isinstance(move.control, Argmin):
            forms = (reduced(move.control), substitute(move.control, {e.w: e.z[1] - e.z[2]}))
            names |= dict.fromkeys(forms, variable(f"alpha_{i}"))
    return substitute(expr, names)


def _defining_equations(e: "Equations") -> Iterator[tuple[int, sp.Expr, sp.Expr]]:
    for i, move in e._moves.items():
        if isinstance(move.control, Argmin):
            yield i, reduced(move.slope), reduced(move.control.problem[1])


def text(e: "Equations") -> str:
    lines = [f"{name} = {expr}" for name, _, expr in _definitions(e)]
    lines += [
        f"alpha_{i} has no closed form. Within its bounds, it is the mu that solves  {left} = {right}"
        for i, left, right in _defining_equations(e)
    ]
    if e.F is None:
        lines.append(f"The game has no potential: {e._no_potential}.")
    for name, system in e.pdes.items():
        lines += ["", f"{name}:", *(f"    {equation.lhs} = {equation.rhs}" for equation in system)]
    return "\n".join(lines)


def latex(e: "Equations") -> str:
    rows = [f"{name} &= {sp.latex(expr)}" for _, name, expr in _definitions(e)]
    rows += [
        rf"\alpha^*_{i} \text{{ solves }} &{sp.latex(left)} = {sp.latex(right)}"
        for i, left, right in _defining_equations(e)
    ]
    for name, system in e.pdes.items():
        title = name.replace("_", " ")
        rows += [rf"\text{{{title}: }} &{sp.latex(equation)}" for equation in system]
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"
