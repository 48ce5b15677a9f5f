"""What all figures share: labels, axes, and writing to a file."""

from pathlib import Path
from typing import TYPE_CHECKING

from mfg2gen.base.files import StrPath, replacing
from mfg2gen.errors import SolveError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SYMBOLS = {
    "t": "$t$",
    "zeta": r"$\zeta$",
    "upsilon": r"$\upsilon$",
    "w": "$w$",
    "Z": "$Z$",
    "U1": "$U^1$",
    "U2": "$U^2$",
    "Upsilon": r"$\Upsilon$",
    "Phi": r"$\Phi$",
    "count": "number of equilibria",
}
SIZE = (5.6, 4.0)
_FORMATS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")


def axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=SIZE, layout="constrained")[1]


def offscreen(size: tuple[float, float] = SIZE) -> "Figure":
    """A figure that needs no display."""
    from matplotlib.figure import Figure

    return Figure(figsize=size, layout="constrained")


def finish(ax: "Axes", x: str, y: str, title: str | None = None) -> "Axes":
    ax.set(xlabel=SYMBOLS.get(x, x), ylabel=SYMBOLS.get(y, y))
    if title:
        ax.set_title(title, fontsize="medium")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", framealpha=0.85)
    return ax


def require_format(path: StrPath) -> None:
    if Path(path).suffix.lower() not in _FORMATS:
        raise SolveError(f"Cannot tell the format of the figure {path}. End its name with {', '.join(_FORMATS)}.")


def save(figure: "Figure", path: StrPath) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=160)
