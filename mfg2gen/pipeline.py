"""The driver: model file → Model → Derivation → Source → extension → Solver."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from mfg2gen.assembly import source_in
from mfg2gen.base import progress
from mfg2gen.base.files import StrPath, located
from mfg2gen.base.result_warnings import warn
from mfg2gen.compiling import binary, folder
from mfg2gen.errors import BuildError
from mfg2gen.records.source import Source
from mfg2gen.solver import Solver
from mfg2gen.solver import revive as revive  # Pickles of the first release name it here.

if TYPE_CHECKING:
    from mfg2gen.symbolic.derivation.driver import Derivation
    from mfg2gen.symbolic.equations import Equations
    from mfg2gen.symbolic.model import Model
    from mfg2gen.symbolic.network.equations import NetworkEquations

_TAKEN_BY_SYMPY = ("E", "I", "S", "N", "O", "Q", "pi", "beta", "gamma", "zeta")


def _read(model: Model | StrPath) -> Model:
    from mfg2gen.symbolic import modelfile

    return modelfile.read(located(model)) if isinstance(model, str | os.PathLike) else model


def _derived(model: Model) -> tuple[Derivation, list[str]]:
    """Return the derivation, and what the user should be told of the model."""
    from mfg2gen.symbolic.derivation import driver
    from mfg2gen.symbolic.trees import free_symbols

    derived, messages = driver.derive(model), []
    used = free_symbols(derived.model.formulas.values()) if derived.model.parameters else set()
    for name in (symbol.name for symbol in derived.model.parameters if symbol not in used):
        messages.append(f"No formula uses the parameter {name!r}, so its value has no effect. Check its spelling.")
        if name in _TAKEN_BY_SYMPY:
            messages[-1] += f" In a string, SymPy takes {name} for one of its own names: use sp.Symbol({name!r})."
    return derived, messages


def derivation_of(model: Model | StrPath) -> Derivation:
    derived, messages = _derived(_read(model))
    warn(messages)
    return derived


def _source_of(given: Model | StrPath) -> Source:
    """Emit a model. That of a file comes from the cache, if the file states what it has stated before."""
    from mfg2gen.compiling import sources
    from mfg2gen.symbolic.recall import Built, Recalled, recalling

    with recalling(lambda key: Built(*found) if (found := sources.find(key)) else None) as keys:
        model = _read(given)
    if isinstance(model, Recalled):
        built = model.built
    else:
        from mfg2gen.emit.source import emit

        derived, messages = _derived(model)
        built = Built(emit(derived), messages)
        if model in keys:
            sources.keep(keys[model], *built)
    warn(built.warnings)
    return built.source


def derive(model: Model | StrPath) -> Equations | NetworkEquations:
    """Derive a model's equations. This needs no compiler.

    Args:
        model: A Model, or the path of a file that defines `model`.

    Returns:
        The equations as SymPy objects: `Equations` for two states, and `NetworkEquations` for more.
    """
    from mfg2gen.symbolic.equations import equations_of

    return equations_of(derivation_of(model))


def build(model: Model | StrPath, out: StrPath | None = None, *, name: str | None = None) -> Solver:
    """Derive a model's equations, emit its kernels, and compile them unless the cache has them.

    Args:
        model: A Model, or the path of a file that defines `model`.
        out: A folder under which to write the package `out/name`, which `load` opens. By default none is written.
        name: The name of that package. By default it is the model file's, or "model".

    Returns:
        The solver.
    """
    from mfg2gen.compiling import cache

    if name is not None and out is None:
        raise BuildError("`name` names the folder under `out`. Pass `out` too, or leave `name` out.")
    with progress.activity("build", has_no_steps=True):
        source = _source_of(model)
    extensions = cache.obtain_all(source.units)
    if out is not None:
        name = name or (Path(model).stem if isinstance(model, str | os.PathLike) else "model")
        folder.publish(located(out) / folder.package_name(name), source, extensions)
    return Solver(source, *map(binary.load, extensions))


def load(path: StrPath) -> Solver:
    """Open a generated folder. On another machine, Python or version of mfg2gen, it is rebuilt first.

    Args:
        path: The folder that `build` wrote.

    Returns:
        The solver.
    """
    home = located(path)
    source = source_in(folder.read(home))
    extensions = [found for unit in source.units if (found := binary.find(home, unit))]
    if len(extensions) < len(source.units):
        from mfg2gen.compiling import cache

        extensions = cache.obtain_all(source.units)
        with suppress(BuildError):  # The folder may be read-only, and the cache serves as well.
            folder.publish(home, source, extensions)
    return Solver(source, *map(binary.load, extensions))
