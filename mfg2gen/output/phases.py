"""The phase diagram of a sweep."""

import json
from typing import TYPE_CHECKING

import numpy as np

from mfg2gen.errors import SolveError, unknown
from mfg2gen.output.figures import SYMBOLS, axes, finish
from mfg2gen.solving.paths.characteristics import UNSURE
from mfg2gen.solving.paths.events import MISSED

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

_LABELS = SYMBOLS | {
    "shock_time_to_go": "time to go at the first shock",
    "monotonicity_loss_time_to_go": "time to go at the loss of monotonicity",
    "equilibria": "number of equilibria",
}
_PHASES = {"monotone": "#dbe9f6", "not monotone": "#f6c667", "shock": "#b5443b"}


def plot_sweep(data: "xarray.Dataset", variable: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw a sweep over one or two names. Select from a larger one first, with `data.sel`.

    By default it draws the events if the sweep has them, else the number of equilibria, else w or Z at the first time.
    """
    varied = [name for name in json.loads(data.attrs.get("varied", "[]")) if name in data.dims]
    numeric = [str(name) for name, values in data.items() if values.dtype.kind == "f"]
    if variable is not None and variable not in numeric:
        raise SolveError(unknown("variable", variable, numeric))
    if len(varied) not in (1, 2):
        raise SolveError(f"A phase diagram needs a sweep over one or two names, not {varied}. Select with `data.sel`.")
    data = data.sortby(varied)
    if variable is None and "shock_time_to_go" in data:
        return _events(data, varied, axes(ax))
    name = variable or next(name for name in ("equilibria", "w", "Z") if name in data)
    values, label = data[name].isel(t=0, missing_dims="ignore"), _LABELS.get(name, name)
    if name in ("equilibria", "count") and values.notnull().all():  # Files of the first release hold such counts.
        values = values.where(~_warned(data, UNSURE))
    if values.ndim > 2:
        inner = str(values.dims[-1])
        values, label = abs(values).max(inner), f"largest size of {label}"
    ax = axes(ax)
    if values.ndim == 1:
        ax.plot(data[varied[0]], values, ".-")
        return finish(ax, varied[0], label)
    across, up = map(str, values.dims)
    x, y = data[across].broadcast_like(values), values.coords.get("upsilon_grid", data[up]).broadcast_like(values)
    mesh = ax.pcolormesh(x, y.fillna(y.mean(across)), values, shading="nearest", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=label)
    return finish(ax, across, up)


def _warned(data: "xarray.Dataset", doubt: str) -> "xarray.DataArray":
    """The points that have this kind of warning."""
    return data["warnings"].astype(str).str.contains(doubt, regex=False)


def _events(data: "xarray.Dataset", varied: list[str], ax: "Axes") -> "Axes":
    from matplotlib.colors import ListedColormap

    loss, shock = data["monotonicity_loss_time_to_go"], data["shock_time_to_go"]
    if len(varied) == 1:
        ax.plot(data[varied[0]], loss, ".-", color="C1", label="w loses monotonicity")
        ax.plot(data[varied[0]], shock, ".-", color="C3", label="a shock forms")
        ax.update_datalim([(float(data[varied[0]].min()), 0), (float(data[varied[0]].max()), 0)])
        ax.autoscale_view()
        return finish(ax, varied[0], "time to go")
    phase = np.where(
        shock.notnull(), 2, np.where((data["error"] != "") | _warned(data, MISSED), np.nan, loss.notnull())
    )
    colours = ListedColormap(list(_PHASES.values()))
    ax.pcolormesh(data[varied[0]], data[varied[1]], phase.T, cmap=colours, vmin=-0.5, vmax=2.5, shading="nearest")
    for name, colour in _PHASES.items():
        ax.fill([], [], color=colour, label=name)
    return finish(ax, varied[0], varied[1])
