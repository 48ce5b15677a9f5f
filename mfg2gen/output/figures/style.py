"""What all figures share: labels, axes, legends, colour scales, and writing to a file."""

import math
import re
from typing import TYPE_CHECKING, Any

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.base.files import StrPath, replacing, suffix
from mfg2gen.errors import SolveError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.legend import Legend

SIZE = (5.6, 4.0)

MAX_LABELS = 6
"""More curves than this are told apart by a colour bar, and not by a legend."""

_SYMBOLS = {
    "U1": "$U^1$",
    "U2": "$U^2$",
    "count": "number of equilibria",
    "equilibria": "number of equilibria",
    "controls": r"control $\alpha^*$",
    "rates": "rate of leaving",
    "horizon": "horizon $T$",
    "price_of_anarchy": "price of anarchy",
    "gap": "worst equilibrium less the optimum",
    "mean_cost": "mean cost",
    "zeta0": r"$\zeta_0$",
    "shock_time_to_go": "time to go at the first shock",
    "shock_zeta": r"$\zeta$ at the first shock",
    "monotonicity_loss_time_to_go": "time to go at the loss of monotonicity",
    "monotonicity_loss_zeta": r"$\zeta$ at the loss of monotonicity",
}
_GREEK = (
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|upsilon|phi|chi|psi|omega"
    "|Gamma|Delta|Theta|Lambda|Xi|Pi|Sigma|Upsilon|Phi|Psi|Omega"
)
_LETTER = re.compile(rf"(?:\\?({_GREEK})|([A-Za-z]))(?:([0-9]+)|_\{{?([A-Za-z0-9]+)\}}?)?")
_NO_WIDTH = "\u200b"
_FORMATS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")
_LEGEND = {"fontsize": "small", "framealpha": 0.9}
_TITLE_PAD, _LEGEND_ROW = 7, 13  # Points.
_SHORT_LABEL = 14  # Characters. Three such fit side by side.
_MAX_HEADROOM = 0.45  # Of the axes.
# This fraction of the nodes at each end of a grid do not set the colours, if they widen the range by this factor.
_OUTLIERS, _FAR_OUT = 0.02, 1.25


def plain(text: str) -> str:
    """Return a user's text so that Matplotlib shows it as it is. It would hide a legend's entry that begins with _."""
    return (_NO_WIDTH if text.startswith("_") else "") + text.replace("$", r"\$")


def label(name: str) -> str:
    """Return a field or a parameter as it would be printed: kappa as κ, and a1 as a₁."""
    name = name.removeprefix("parameter_")
    if name in _SYMBOLS or not (match := _LETTER.fullmatch(name)):
        return _SYMBOLS.get(name, plain(name))
    greek, latin, digits, word = match.groups()
    letter, subscript = rf"\{greek}" if greek else latin, digits or word
    return f"${letter}_{{{subscript}}}$" if subscript else f"${letter}$"


def axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=SIZE, layout="constrained")[1]


def offscreen(size: tuple[float, float] = SIZE) -> "Figure":
    """Return a figure that needs no display."""
    from matplotlib.figure import Figure

    return Figure(figsize=size, layout="constrained")


def finish(ax: "Axes", x: str, y: str, title: str | None = None, is_filled: bool = False) -> "Axes":
    """Label the axes with `x` and `y`, and add the legend.

    The legend covers nothing: where the axes are filled, it stands above them.
    """
    ax.set(xlabel=x, ylabel=y)
    texts = ax.get_legend_handles_labels()[1]
    count, rows = len(texts), 0
    if count and is_filled:
        columns = min(count, 2 if count == 4 or max(map(len, texts)) > _SHORT_LABEL else 3)
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, frameon=False, borderaxespad=0, **_LEGEND)
        rows = math.ceil(count / columns)
    if title := title or ax.get_title():
        ax.set_title(title, fontsize="medium", pad=_TITLE_PAD + _LEGEND_ROW * rows)
    if count and not is_filled:
        _legend_within(ax, count)
    for entry in legend.get_texts() if (legend := ax.get_legend()) else ():
        entry.set_text(entry.get_text().removeprefix(_NO_WIDTH))
    return ax


def _legend_within(ax: "Axes", count: int) -> None:
    """Put the legend in a free place, or else in a band that is added above the curves."""
    legend = ax.legend(**_LEGEND)
    ax.figure.figure.draw_without_rendering()  # The layout is not settled before.
    if not _covers_a_curve(ax, legend):
        return
    for columns in range(min(count, 3), 0, -1):
        legend = ax.legend(loc="upper center", ncols=columns, **_LEGEND)
        if legend.get_window_extent().width < 0.95 * ax.bbox.width:
            break
    band = min(_MAX_HEADROOM, 1.03 - (legend.get_window_extent().y0 - ax.bbox.y0) / ax.bbox.height)
    bottom, top = ax.get_ylim()
    ticks = [tick for tick in ax.get_yticks() if bottom <= tick <= top]
    ax.set_ylim(bottom, bottom + (top - bottom) / (1 - band))
    ax.set_yticks(ticks)


def _covers_a_curve(ax: "Axes", legend: "Legend") -> bool:
    box = legend.get_window_extent().padded(3)
    paths = (line.get_transform().transform_path(line.get_path()) for line in ax.lines)
    return any(path.intersects_bbox(box, filled=False) for path in paths if np.size(path.vertices))


def colour_scale(values: Array, is_signed: bool, inner: Array | None = None) -> tuple[dict[str, Any], str]:
    """Return options for a mesh, and which ends of its colour bar are exceeded.

    Near an end where the model is infinite a few nodes are far out, and would leave the rest one colour. `inner` are
    the values without those. By default the last axis is a grid, and is trimmed.
    """
    trim = int(np.ceil(_OUTLIERS * values.shape[-1])) * (values.shape[-1] > 4)
    inner = values[..., trim : values.shape[-1] - trim] if inner is None else inner
    whole, inner = (x[np.isfinite(x)] for x in (values, inner))
    if not inner.size:
        return {"cmap": "viridis"}, "neither"
    low, high = (whole.min(), whole.max()) if np.ptp(whole) <= _FAR_OUT * np.ptp(inner) else (inner.min(), inner.max())
    options = {"cmap": "viridis", "vmin": low, "vmax": high}
    if is_signed and low < 0 < high:
        options = {"cmap": "RdBu_r", "vmin": -max(-low, high), "vmax": max(-low, high)}
    is_exceeded = bool(whole.min() < options["vmin"]), bool(whole.max() > options["vmax"])
    return options, {(True, True): "both", (True, False): "min", (False, True): "max"}.get(is_exceeded, "neither")


def shades(ax: "Axes", values: Array, name: str) -> list[Any]:
    """Return a colour for each value. If they are too many for a legend, a colour bar is drawn."""
    from matplotlib import cm, colormaps, colors

    palette = colors.ListedColormap(colormaps["viridis"](np.linspace(0, 0.85, 256)))
    scale = cm.ScalarMappable(colors.Normalize(values.min(), values.max()), palette)
    if len(values) > MAX_LABELS:
        ax.figure.colorbar(scale, ax=ax, label=name)
        return list(scale.to_rgba(values))
    return list(palette(np.linspace(0, 1, len(values))))


def distinct(values: Array) -> list[str]:
    """Return the numbers, with as many digits as tell them apart."""
    for digits in range(3, 10):
        if len(set(texts := [f"{value:.{digits}g}" for value in values])) == len(set(values)):
            break
    return texts


def require_format(path: StrPath) -> None:
    if suffix(path) not in _FORMATS:
        raise SolveError(f"Cannot tell the format of the figure {path}. End its name with {', '.join(_FORMATS)}.")


def save(figure: "Figure", path: StrPath) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=160)
