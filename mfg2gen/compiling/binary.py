"""Compiled extensions on disk.

A file's name holds the hashes of its source, of the machine it is for, and of its own bytes. So one rename
publishes it, and a stale, foreign or truncated one is never loaded.
"""

import importlib.util
import os
import re
from contextlib import suppress
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES, ExtensionFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

from mfg2gen.base.files import replacing
from mfg2gen.compiling import flags, machine
from mfg2gen.errors import BuildError
from mfg2gen.kernels import inventory
from mfg2gen.records.source import LINE, Unit, fingerprint

SUFFIX = EXTENSION_SUFFIXES[-1]
_COMMENT = re.compile(r"^#.*\n|  #.*", re.MULTILINE)
_loaded: dict[str, ModuleType] = {}


def plan_for(unit: Unit) -> dict[str, Any]:
    """Return the compiler flags that are tried for this unit."""
    return flags.plan(machine.cpu_features(), has_short_loops=unit.main != LINE)


def module_name(unit: Unit) -> str:
    """Name the extension after the text that it is compiled from. Comments on the model do not count."""
    texts = inventory.texts_of(unit._replace(code=_COMMENT.sub("", unit.code)))
    return f"kernels_{fingerprint(_recipe(), *texts.values())}"


@cache
def _recipe() -> str:
    return fingerprint(*((Path(__file__).parent / name).read_bytes() for name in ("flags.py", "extension.py")))


def files_for(unit: Unit) -> dict[str, str]:
    """Return the texts of an extension's files, by their paths. The main one has the name of the module."""
    texts = inventory.texts_of(unit)
    return {f"{module_name(unit)}.pyx": texts.pop(unit.main), **texts}


def stem(unit: Unit) -> str:
    return f"{module_name(unit)}.{machine.key()}"


def find(folder: Path, unit: Unit) -> Path | None:
    prefix = stem(unit)
    try:
        for name in os.listdir(folder):
            if name.startswith(prefix) and name == _name(prefix, (folder / name).read_bytes()):
                return folder / name
    except OSError:
        pass
    return None


def store(folder: Path, unit: Unit, content: bytes) -> Path:
    path = folder / _name(stem(unit), content)
    with suppress(OSError):
        if path.read_bytes() == content:  # It may be loaded, and Windows would then refuse to replace it.
            return path
    with replacing(path, BuildError) as scratch:
        scratch.write_bytes(content)
    return path


def _name(prefix: str, content: bytes) -> str:
    return f"{prefix}.{fingerprint(content)[:12]}{SUFFIX}"


def load(path: Path) -> ModuleType:
    if path.name not in _loaded:
        loader = ExtensionFileLoader(path.name.partition(".")[0], os.path.realpath(path))
        spec = importlib.util.spec_from_loader(loader.name, loader)
        assert spec is not None
        try:
            module = importlib.util.module_from_spec(spec)
            loader.exec_module(module)
        except ImportError as error:
            raise BuildError(
                f"The compiled kernels cannot be loaded: {error}. If programs may not run from {path.parent}, "
                "set MFG2GEN_CACHE to a folder where they may. Otherwise check CC, CFLAGS and LDFLAGS."
            ) from error
        _loaded[path.name] = module
    return _loaded[path.name]
