"""The numbers, enums and structs of declarations.pxi, as Python sees them."""

import ctypes
import re
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mfg2gen.base.arrays import Array

_BLOCK = re.compile(r"^cdef (enum|struct)(?::  #)? (\w+):?\n((?:    .*\n)+)", re.MULTILINE)
_INCLUDE = re.compile(r'^include "(.+)"', re.MULTILINE)
_NUMBER = re.compile(r"^cdef double (\w+) = (\S+)", re.MULTILINE)
_FIELDS = re.compile(r"(?:const )?(\w+)(\*)?(?:\[(\w+)\])? (.+)")


def _read(text: str) -> dict[str, Any]:
    found: dict[str, Any] = {"double": ctypes.c_double, "Index": ctypes.c_ssize_t, "Short": ctypes.c_int}
    constants: dict[str, int] = {}

    def value_of(word: str) -> int:
        return constants[word] if word in constants else int(word)

    for kind, name, body in _BLOCK.findall(text):
        lines = [code for line in body.splitlines() if (code := line.partition("#")[0].strip())]
        if kind == "enum":
            members, value = {}, -1
            for member, _, given in (line.partition(" = ") for line in lines):
                members[member] = constants[member] = value = value_of(given) if given else value + 1
            found[name] = SimpleNamespace(**members)
            continue
        fields: list[tuple[str, Any]] = []
        for base, pointer, length, names in (_FIELDS.findall(line)[0] for line in lines):
            element = ctypes.c_void_p if pointer else found[base]
            fields += [(field, element * value_of(length) if length else element) for field in names.split(", ")]
        found[name] = type(name, (ctypes.Structure,), {"_fields_": fields})
    return found | {name: float(value) for name, value in _NUMBER.findall(text)}


def _with_includes(name: str) -> str:
    text = (Path(__file__).parent / name).read_text(encoding="utf-8")
    return _INCLUDE.sub(lambda line: _with_includes(line[1]), text)


_declared = _read(_with_includes("declarations.pxi") + _with_includes("structs/solver.pxi"))


def __getattr__(name: str) -> Any:
    """Return a declaration. An enum is a namespace of numbers, and a struct is a ctypes Structure."""
    if name not in _declared:
        raise AttributeError(f"declarations.pxi has no {name!r}")
    return _declared[name]


def field_names(struct: Any) -> list[str]:
    return [name for name, _ in struct._fields_]


def rows_of(struct: Any, **fields: ArrayLike) -> Array:
    """Return an array of structs of doubles, with the fields along its last axis. The arguments broadcast."""
    result = np.empty((*np.broadcast(*fields.values()).shape, len(struct._fields_)))
    for k, (name, _) in enumerate(struct._fields_):
        result[..., k] = fields[name]
    return result


def fields_of(struct: Any, rows: Array) -> SimpleNamespace:
    """Undo `rows_of`."""
    return SimpleNamespace(**{name: rows[..., k] for k, (name, _) in enumerate(struct._fields_)})


def address(array: Any) -> int:
    """Return the address of an array or a struct, for a pointer in a struct. Whoever holds that must keep it."""
    if isinstance(array, ctypes.Structure):
        return ctypes.addressof(array)
    return ctypes.addressof(ctypes.c_char.from_buffer(array)) if array.size else 0
