"""A run as a film."""

from pathlib import Path

import numpy as np
from matplotlib.animation import FuncAnimation, writers
from matplotlib.artist import Artist

from mfg2gen.base.files import StrPath, replacing
from mfg2gen.errors import SolveError
from mfg2gen.output.figures import finish, offscreen
from mfg2gen.output.plots import through_time
from mfg2gen.results.solution import Solution

_WRITERS = {".gif": "pillow", ".mp4": "ffmpeg", ".html": None}


def animate(result: Solution, path: StrPath | None, field: str, frames: int) -> FuncAnimation:
    suffix = ".html" if path is None else Path(path).suffix.lower()
    if suffix not in _WRITERS or (suffix == ".mp4" and not writers.is_available("ffmpeg")):
        raise SolveError(
            f"Cannot write the animation {path}. End its name with .gif or .html, or .mp4 if ffmpeg is installed."
        )
    result = through_time(result, frames)
    values, figure = result.fields[field], offscreen()
    ax = figure.subplots()
    ax.plot(result._grid, values[-1], "--", color="0.6", label=f"$t = {result.t[-1]:.3g}$")
    (line,) = ax.plot(result._grid, values[-1], label=result.formulation)
    ax.update_datalim([(result._grid[0], np.nanmin(values)), (result._grid[0], np.nanmax(values))])
    ax.autoscale_view()
    finish(ax, result._grid_name, field, " ")

    def draw(now: int) -> list[Artist]:
        line.set_ydata(values[now])
        return [line, ax.set_title(f"$t = {result.t[now]:.3f}$")]

    film = FuncAnimation(
        figure, draw, np.linspace(len(values) - 1, 0, min(frames, len(values))).round().astype(int), interval=66
    )
    if path is not None:
        with replacing(path) as scratch:
            if _WRITERS[suffix]:
                film.save(scratch, writer=_WRITERS[suffix])
            else:
                scratch.write_text(film.to_jshtml(), encoding="utf-8")
    return film
