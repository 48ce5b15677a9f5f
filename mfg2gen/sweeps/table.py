"""The outcomes of a sweep as they come in, and as an xarray Dataset."""

import math
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mfg2gen.errors import SolveError
from mfg2gen.output.files import netcdf, schema
from mfg2gen.records.settings import SNAPSHOTS
from mfg2gen.sweeps import paths
from mfg2gen.sweeps.plan import EVENTS, SweepPlan, grid_name
from mfg2gen.sweeps.worker import NOT_RUN, PointOutcome

if TYPE_CHECKING:
    import xarray

_TAKEN = {*schema.OF_TWO_STATES, *EVENTS, "time", "upsilon_grid", "equilibria", "zeta0", "error", "warnings"}
_TAKEN_ON_THE_SIMPLEX = {"t", "time", "node", "nodes", "state", "U", "Psi", "count", "error", "warnings"}
_TAKEN_BY_PATHS = {
    *EVENTS,
    *(name for names in paths.NUMBERS.values() for name in names),
    *schema.BY_LABEL,
    *(variable.axis for variable in schema.BY_LABEL.values()),
    "t",
    "time",
    "equilibria",
    "error",
    "warnings",
}


class Table:
    def __init__(self, plan: SweepPlan, formulas: dict[str, str]) -> None:
        self.plan, self.formulas, size = plan, formulas, math.prod(plan.shape)
        self.rows = np.full((size, plan.width), np.nan)
        self.errors, self._warnings = np.full(size, NOT_RUN, object), np.full(size, "", object)

    def add(self, outcomes: Iterable[PointOutcome]) -> None:
        for point, row, error, warnings in outcomes:
            self.errors[point], self._warnings[point] = error, warnings
            if row is not None:
                self.rows[point] = row

    def unfinished(self) -> list[int]:
        return [point for point, error in enumerate(self.errors) if error.startswith(NOT_RUN)]

    def _columns(self) -> dict[str, Any]:
        """Return views of the rows, in the shape of each variable."""
        shapes = self.plan.task.columns
        parts = np.split(self.rows, np.cumsum([math.prod(shape) for shape in shapes.values()])[:-1], axis=1)
        return {name: part.reshape(*self.plan.shape, *shapes[name]) for name, part in zip(shapes, parts, strict=True)}

    def warnings(self) -> list[str]:
        warnings = []
        for texts, what, name in ((self.errors, "failed", "error"), (self._warnings, "have warnings", "warnings")):
            if marked := [text for text in texts if text]:
                warnings.append(
                    f"{len(marked)} of {len(texts)} points {what}: see `{name}` in the result. The first: {marked[0]}"
                )
        return warnings

    def restore(self, stored: "xarray.Dataset", path: Path) -> None:
        """Take the points of an earlier run from its file, which may have been sorted or transposed since."""
        try:
            data = _arranged_like(self.dataset(), stored)
            names = {"time": "t", "upsilon_grid": "upsilon"}
            for name, column in self._columns().items():
                column[...] = data[name if name in data.variables else names[name]].values
            self.errors[:], self._warnings[:] = (data[name].values.ravel().tolist() for name in ("error", "warnings"))
            if self.unfinished() and (added := set(stored.variables) - set(data.variables)):
                raise ValueError(f"writing it again would lose {', '.join(sorted(map(str, added)))}")
        except (KeyError, ValueError) as error:
            raise SolveError(
                f"{path} has been altered since the sweep wrote it ({error}), and is left as it is. "
                "Write to another file, or remove this one."
            ) from error

    def dataset(self) -> "xarray.Dataset":
        import xarray

        plan, task, columns = self.plan, self.plan.task, self._columns()
        is_of_paths, options = task.formulation in paths.QUESTIONS, task.options
        is_on_the_simplex = not is_of_paths and len(plan.network.states) > 2
        taken = _TAKEN_BY_PATHS if is_of_paths else _TAKEN_ON_THE_SIMPLEX if is_on_the_simplex else _TAKEN
        dims = [dimension(name, taken) for name in plan.axes]
        coordinates: dict[str, Any] = dict(zip(dims, plan.axes.values(), strict=True))
        # An axis that differs from point to point has no index, and a coordinate over the sweep instead.
        time, upsilon = columns.pop("time", None), columns.pop("upsilon_grid", None)
        if time is None:
            pass
        elif plan.varies_horizon and options["times"] is None:
            coordinates["time"] = ([*dims, "t"], time)
        else:
            coordinates["t"] = options["times"] or task.horizon * (paths.TIMES if is_of_paths else SNAPSHOTS)
        if is_of_paths:
            coordinates |= schema.labels_of(plan.network)
        elif is_on_the_simplex:
            coordinates |= schema.labels_on_the_simplex(plan.network, options["n"])
            del coordinates["move"]
        elif upsilon is None:
            coordinates["zeta"] = np.arange(options["n"] + 1) / options["n"]
        elif options["upsilon_range"] is None:
            coordinates["upsilon_grid"] = ([*dims, "upsilon"], upsilon)
        else:
            low, high = options["upsilon_range"]
            coordinates["upsilon"] = np.linspace(low, high, options["n"] + 1)
        if task.shares is not None:
            coordinates["zeta0"] = task.shares

        def inner(name: str) -> list[str]:
            if is_of_paths:
                return paths.dimensions(name, task.formulation)
            if is_on_the_simplex:
                return list(schema.dimensions(name, ("t", "node")))
            return [[], ["zeta0"], ["t", grid_name(task)]][len(task.columns[name])]

        variables = {name: ([*dims, *inner(name)], values) for name, values in columns.items()}
        variables |= {
            "error": (dims, self.errors.reshape(plan.shape)),
            "warnings": (dims, self._warnings.reshape(plan.shape)),
        }
        fixed = {name: value for name, value in task.parameters.items() if name not in plan.axes}
        settings = {name: value for name, value in options.items() if name != "threads"}
        settings |= {} if plan.varies_horizon else {"horizon": task.horizon}
        attrs = netcdf.attributes(
            "sweep", task.formulation, parameters=fixed, settings=settings, formulas=self.formulas, varied=dims
        )
        return schema.with_long_names(xarray.Dataset(variables, coordinates, attrs | {"identity": plan.identity}))


def _arranged_like(model: "xarray.Dataset", data: "xarray.Dataset") -> "xarray.Dataset":
    """Return the variables of `model` from `data`, by label. It must have the same labels, in any order."""
    for name, wanted in model.indexes.items():
        if name not in data.indexes or sorted(data.indexes[name]) != sorted(wanted):
            raise ValueError(f"it has other values of {name}")
        data = data.isel(
            {name: np.argsort(data[name].values, kind="stable")[np.argsort(np.argsort(wanted, kind="stable"))]}
        )
    for name, variable in model.variables.items():
        if name not in data.variables or dict(data[name].sizes) != dict(variable.sizes):
            raise ValueError(f"{name} is missing, or has other dimensions")
    for name in {"time", "upsilon_grid"} & set(model.coords):  # These label an axis that has no index.
        if (data[name].diff(model[name].dims[-1]) <= 0).any():
            raise ValueError(f"{name} no longer ascends")
    return type(model)({name: data[name].variable.transpose(*x.dims) for name, x in model.variables.items()})


def dimension(name: str, taken: set[str]) -> str:
    """Return a parameter's own name, unless a variable has it or NetCDF forbids it."""
    name = unicodedata.normalize("NFC", name)  # As NetCDF does, which would turn the ohm sign into an omega.
    if name not in taken and re.fullmatch(r"\w[^/\x00-\x1f]*(?<! )", name):
        return name
    return "parameter_" + re.sub(r"[/\x00-\x20]", "_", name)
