"""A run as a film."""

import numpy as np
from matplotlib.animation import FuncAnimation, writers
from matplotlib.artist import Artist

from mfg2gen.base.arrays import Array
from mfg2gen.base.files import StrPath, replacing, suffix
from mfg2gen.errors import SolveError
from mfg2gen.output.figures.fields import STATE_STYLES
from mfg2gen.output.figures.style import distinct, finish, label, offscreen
from mfg2gen.records.results import SolutionData

_WRITERS = {".gif": "pillow", ".mp4": "ffmpeg", ".html": None}
_MILLISECONDS_A_FRAME = 66


class Film(FuncAnimation):
    """This is an animation that plays in a notebook, whatever Matplotlib's settings are."""

    def _repr_html_(self) -> str:
        return self.to_jshtml()


def require_format(path: StrPath) -> None:
    if suffix(path) not in _WRITERS or (suffix(path) == ".mp4" and not writers.is_available("ffmpeg")):
        raise SolveError(
            f"Cannot write the animation {path}. End its name with .gif or .html, or .mp4 if ffmpeg is installed."
        )


def animate(result: SolutionData, name: str, values: Array, frames: int, path: StrPath | None) -> Film:
    """Animate a field. `values` may have a last axis for the state."""
    figure, values, times = offscreen(), np.atleast_3d(values), distinct(result.t)
    ax, lines = figure.subplots(), []
    ax.plot(result.grid, values[-1], ":", color="0.5", label=[f"$t$ = {times[-1]}", "_"][: values.shape[2]])
    for state, row in enumerate(values[-1].T):
        text = f"state {state + 1}" if values.shape[2] > 1 else result.formulation
        lines += ax.plot(result.grid, row, STATE_STYLES[state], label=text)
    ax.update_datalim([(result.grid[0], np.nanmin(values)), (result.grid[0], np.nanmax(values))])
    ax.autoscale_view()
    finish(ax, label(result.grid_name), label(name), " ", is_filled=True)

    def draw(now: int) -> list[Artist]:
        for line, row in zip(lines, values[now].T, strict=True):
            line.set_ydata(row)
        ax.title.set_text(f"$t$ = {times[now]}")
        return [*lines, ax.title]

    moments = np.linspace(len(values) - 1, 0, min(frames, len(values))).round().astype(int)
    film = Film(figure, draw, moments, interval=_MILLISECONDS_A_FRAME)
    if path is not None:
        with replacing(path) as scratch:
            if writer := _WRITERS[suffix(path)]:
                film.save(scratch, writer=writer)
            else:
                scratch.write_text(film.to_jshtml(), encoding="utf-8")
    return film
