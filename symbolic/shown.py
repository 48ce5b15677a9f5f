"""What the equations of two states and of many share: how they show, and how they are pickled."""

from collections.abc import Iterable
from typing import Any, Protocol

from mfg2gen.symbolic.model import Model


class Listed(Protocol):
    def text(self) -> str: ...
    def latex(self) -> str: ...


class Shown:
    model: Model

    def _listing(self) -> Listed:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._listing().text()

    def _repr_latex_(self) -> str:
        return f"$${self._listing().latex()}$$"

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.model}


def aligned(rows: Iterable[str]) -> str:
    """Write some lines as one display of LaTeX."""
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"
