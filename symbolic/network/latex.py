"""LaTeX in which the label of a state stays text, whatever characters it has."""

import re

import sympy as sp
from sympy.printing.latex import LatexPrinter

from mfg2gen.symbolic.symbols import Unknown

_HEADS = {
    **{name: name for name in "zchg"},
    **{name: rf"\{name}" for name in ("theta", "mu", "alpha", "pi")},
    **{name: rf"\text{{{name.replace('_', ' ')}}}" for name in ("rate", "tax", "terminal_tax")},
    "U_T": "(U_T)",
}
_LABELLED = re.compile(rf"({'|'.join(_HEADS)})_(.+)", re.DOTALL)
_AS_MATHEMATICS = re.compile(r"(?:[-\d.(),']|(?<![A-Za-z])[A-Za-z](?![A-Za-z])|(?<=[^_])_(?=[^_]))+")
_SPECIAL = {
    "\\": r"\backslash{}",
    "^": r"\hat{}",
    "~": r"\sim{}",
    **{x: rf"\{x}" for x in "%&#$_{}"},
    "<": "<",
    ">": ">",
}


def as_text(words: str) -> str:
    """Return the words for use in mathematics. Special characters stand apart, where MathJax knows them too."""
    parts = re.split(f"([{re.escape(''.join(_SPECIAL))}])", " ".join(words.splitlines()))
    return "".join(_SPECIAL.get(part) or rf"\text{{{part}}}" for part in parts if part)


class _Printer(LatexPrinter):
    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        match = _LABELLED.fullmatch(expr.name) if isinstance(expr, Unknown) else None
        if match is None or _AS_MATHEMATICS.fullmatch(match[2]):
            return str(super()._print_Symbol(expr, style))
        return f"{_HEADS[match[1]]}_{{{as_text(match[2])}}}"


def latex(formula: sp.Basic) -> str:
    return str(_Printer().doprint(formula))
