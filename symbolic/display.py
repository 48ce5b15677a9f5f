"""The derived equations as text and as LaTeX."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import sympy as sp

from mfg2gen.symbolic.argmin import Argmin
from mfg2gen.symbolic.derivation.two_states import Reduction
from mfg2gen.symbolic.shown import aligned
from mfg2gen.symbolic.symbols import reduced, variable, w, z
from mfg2gen.symbolic.trees import substitute

_IN_LATEX = {
    "alpha_1": r"\alpha^*_1",
    "alpha_2": r"\alpha^*_2",
    "H_reduced": r"\tilde H",
    "Upsilon_T": r"\Upsilon_T",
    "Phi_T": r"\Phi_T",
    **{f"tax_{i}": rf"\text{{tax}}_{i}" for i in (1, 2)},
    **{f"terminal_tax_{i}": rf"\text{{terminal tax}}_{i}" for i in (1, 2)},
}


class Listing(NamedTuple):
    reduction: Reduction
    definitions: Mapping[str, sp.Expr]
    pdes: Mapping[str, tuple[sp.Eq, ...]]

    def text(self) -> str:
        lines = [f"{name} = {expr}" for name, expr in self._brief_definitions()]
        lines += [
            f"alpha_{i} has no closed form. Within its bounds, it is the mu that solves  {left} = {right}"
            for i, left, right in self._first_order_conditions()
        ]
        if defect := self.reduction.potential.defect:
            lines.append(f"The game has no potential: {defect}.")
        for name, system in self.pdes.items():
            lines += ["", f"{name}:", *(f"    {equation.lhs} = {equation.rhs}" for equation in system)]
        return "\n".join(lines)

    def latex(self) -> str:
        rows = [f"{_IN_LATEX.get(name, name)} &= {sp.latex(expr)}" for name, expr in self._brief_definitions()]
        rows += [
            rf"\alpha^*_{i} \text{{ solves }} &{sp.latex(left)} = {sp.latex(right)}"
            for i, left, right in self._first_order_conditions()
        ]
        for name, system in self.pdes.items():
            title = name.replace("_", " ")
            rows += [rf"\text{{{title}: }} &{sp.latex(equation)}" for equation in system]
        return aligned(rows)

    def _brief_definitions(self) -> Iterator[tuple[str, sp.Expr]]:
        """Return the definitions to show.

        A minimiser without a closed form is spelt out only once, and is alpha_i after that.
        """
        names: dict[sp.Basic, sp.Basic] = {}
        for i, move in self.reduction.moves.items():
            if isinstance(move.control, Argmin):
                forms = (reduced(move.control), substitute(move.control, {w: z[1] - z[2]}))
                names |= dict.fromkeys(forms, variable(f"alpha_{i}"))
        for name, expr in self.definitions.items():
            yield name, expr if name.startswith("alpha") else substitute(expr, names)

    def _first_order_conditions(self) -> Iterator[tuple[int, sp.Expr, sp.Expr]]:
        for i, move in self.reduction.moves.items():
            if isinstance(move.control, Argmin):
                yield i, reduced(move.slope), reduced(move.control.problem.gain)
