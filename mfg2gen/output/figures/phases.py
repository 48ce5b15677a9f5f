"""The phase diagram of a sweep. The sweep is read by label, since it may have been sorted, transposed or cut."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from mfg2gen.base.result_warnings import Kind
from mfg2gen.errors import SolveError, unknown
from mfg2gen.output.figures.networks import LABELS, MAX_CURVES, name_the_ticks
from mfg2gen.output.figures.style import axes, colour_scale, finish, label, plain
from mfg2gen.output.files.schema import BY_LABEL

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

_PHASES = {"monotone": "#dbe9f6", "not monotone": "#f6c667", "shock": "#b5443b", "not known": "#bbbbbb"}
_INNER = ("t", "zeta", "upsilon", "zeta0", "state", "move", "mean", "node")
_COUNTS = ("equilibria", "count")


def plot_sweep(data: "xarray.Dataset", variable: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw a sweep over one or two names. Select from a larger one first, with `data.sel`.

    Args:
        data: The whole Dataset of a sweep.
        variable: What to draw. By default it is the events if the sweep has them, else the number of equilibria, else
            w or Z, or the cost of a path. Shares are drawn at the last time, and all else at the first.
        ax: The axes to draw on. By default a new figure is made.

    Returns:
        The axes.
    """
    if not hasattr(data, "data_vars"):
        raise SolveError("plot_sweep takes the whole Dataset of a sweep. Name a variable by its second argument.")
    if "node" in data.dims:
        raise SolveError("A sweep on the simplex is drawn at one node. Select it with `data.isel(node=...)`.")
    listed = json.loads(data.attrs.get("varied", "[]"))
    varied = [
        name for name in dict.fromkeys([*listed, *map(str, data.dims)]) if name in data.dims and name not in _INNER
    ]
    numeric = [str(name) for name, values in data.items() if values.dtype.kind == "f"]
    if variable is not None and variable not in numeric:
        raise SolveError(unknown("variable", variable, numeric))
    if len(varied) not in (1, 2):
        raise SolveError(f"A phase diagram needs a sweep over one or two names, not {varied}. Select with `data.sel`.")
    if unlabelled := [name for name in varied if name not in data.coords]:
        raise SolveError(f"The dimension {unlabelled[0]!r} has no values. Give it some with `data.assign_coords`.")
    labelled = {variable.axis for variable in BY_LABEL.values()}
    data = data.sortby([name for name in (*varied, *_INNER) if name in data.indexes and name not in labelled])
    data = data.transpose(*varied, ...)
    if variable is None and {"shock_time_to_go", "monotonicity_loss_time_to_go"} <= set(numeric):
        return _events(data, varied, axes(ax))
    filled = [name for name in numeric if name not in ("price_of_anarchy", "equilibria") or data[name].notnull().any()]
    name = variable or next(
        (name for name in ("price_of_anarchy", "gap", "equilibria", "w", "Z", "cost", *numeric) if name in filled), None
    )
    if name is None:
        raise SolveError("The sweep has no numbers left to draw.")
    return _variable(data, name, varied, axes(ax))


def _has_warning(data: "xarray.Dataset", kind: Kind) -> "xarray.DataArray | bool":
    if "warnings" not in data:
        return False
    return data["warnings"].copy(data=np.vectorize(lambda text: kind.is_among([str(text)]))(data["warnings"].values))


def _at_one_time(values: "xarray.DataArray", is_last: bool) -> "xarray.DataArray":
    if "t" not in values.dims:
        return values
    if "time" in values.coords:  # The horizon varies, and t is a plain index.
        order = np.argsort(values["time"].max([d for d in values["time"].dims if d != "t"]).values)
        return values.isel(t=order[-is_last])
    return values.isel(t=-is_last)


def _variable(data: "xarray.Dataset", name: str, varied: list[str], ax: "Axes") -> "Axes":
    from matplotlib.ticker import MaxNLocator

    values, text = _at_one_time(data[name], name == "theta"), label(name)
    if name in BY_LABEL:
        axis = BY_LABEL[name].axis
        text = LABELS[name] + (" at the end" if name == "theta" else " at the start") * ("t" in data[name].dims)
        if axis in values.dims:
            return _by_label(values.transpose(*varied, axis), text, ax)
    if name in _COUNTS and values.notnull().all():  # The first release stored the count of a search cut short.
        values = values.where(np.logical_not(_has_warning(data, Kind.INCOMPLETE_SEARCH)))
    if values.ndim > 2:
        values, text = abs(values).max(values.dims[-1:]), f"largest size of {text}"
    whole_ticks = MaxNLocator(integer=True, min_n_ticks=1) if name in _COUNTS else None
    if values.ndim == 1:
        ax.plot(data[varied[0]], values, ".-", drawstyle="steps-mid" if whole_ticks else "default")
        if whole_ticks:
            ax.yaxis.set_major_locator(whole_ticks)
        return finish(ax, label(varied[0]), text)
    across, up = map(str, values.dims)
    x, y = data[across].broadcast_like(values), values.coords.get("upsilon_grid", data[up]).broadcast_like(values)
    colours, exceeded = colour_scale(values.values, name == "w") if up in ("zeta", "upsilon") else ({}, "neither")
    mesh = ax.pcolormesh(x, y.fillna(y.mean(across)), values, shading="nearest", rasterized=True, **colours)
    ax.figure.colorbar(mesh, ax=ax, label=text, extend=exceeded, ticks=whole_ticks)
    return finish(ax, label(across), label(up))


def _by_label(values: "xarray.DataArray", text: str, ax: "Axes") -> "Axes":
    across, *others, axis = map(str, values.dims)
    if others:
        raise SolveError(f"A map shows one number at each point. Choose one {axis} first, with data.sel({axis}=...).")
    names = [plain(str(x).replace(" -> ", " → ") if axis == "move" else str(x)) for x in values[axis].values]
    if len(names) > MAX_CURVES:
        mesh = ax.pcolormesh(values[across], np.arange(len(names)), values.T, shading="nearest", rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label=text)
        name_the_ticks(ax.yaxis, names)
        return finish(ax, label(across), axis)
    for name, curve in zip(names, values.values.T, strict=True):
        ax.plot(values[across], curve, ".-", label=name)
    return finish(ax, label(across), text)


def _events(data: "xarray.Dataset", varied: list[str], ax: "Axes") -> "Axes":
    from matplotlib.colors import ListedColormap

    loss, shock, across = data["monotonicity_loss_time_to_go"], data["shock_time_to_go"], data[varied[0]]
    if len(varied) == 1:
        ax.plot(across, loss, ".-", color="C1", label="w loses monotonicity")
        ax.plot(across, shock, ".-", color="C3", label="a shock forms")
        ax.update_datalim([(float(across.min()), 0), (float(across.max()), 0)])
        ax.autoscale_view()
        return finish(ax, label(varied[0]), "time to go")
    is_unknown = (data["error"] != "" if "error" in data else False) | _has_warning(data, Kind.MISSED_EVENT)
    names = list(_PHASES)
    cases = {"shock": shock.notnull(), "not known": is_unknown, "not monotone": loss.notnull()}
    phase = np.select(np.broadcast_arrays(*cases.values()), list(map(names.index, cases)), names.index("monotone"))
    colours: dict[str, Any] = {"cmap": ListedColormap(list(_PHASES.values())), "vmin": -0.5, "vmax": len(names) - 0.5}
    ax.pcolormesh(across, data[varied[1]], phase.T, shading="nearest", **colours)
    for k in np.unique(phase):
        ax.fill([], [], color=_PHASES[names[k]], label=names[k])
    return finish(ax, label(varied[0]), label(varied[1]), is_filled=True)
