"""A hash of all that the arguments of a Model stand for: their code, and every value that it can reach.

Two calls with the same hash trace the same formulas. It is the values that count, so it does not matter which file,
table or variable of the environment they came from. Whatever could reach beyond its values has no hash.
"""

import dis
import functools
import hashlib
import pickle
import re
import sys
from collections.abc import Iterator
from enum import Enum
from types import BuiltinFunctionType, CodeType, FunctionType, MappingProxyType, MethodType, ModuleType, SimpleNamespace
from typing import Any

from sympy import Basic

PURE = frozenset({
    "builtins", "cmath", "collections", "copyreg", "dataclasses", "datetime", "decimal", "enum", "fractions",
    "functools", "itertools", "math", "mfg2gen", "mpmath", "numpy", "operator", "pandas", "pyarrow", "scipy",
    "statistics", "sympy", "types", "typing",
})  # fmt: skip
"""These libraries are known by their names and versions. Their results follow from their arguments."""

IMPURE = re.compile(
    r"_*(rand.*|rvs|sample.*|read.*|load(txt|mat)?|genfromtxt|from(file|regex)|memmap|open.*|io|datasets|input|now|utcnow"
    r"|today|datetime64|empty(_like)?|eval|exec|getattr|attrgetter|methodcaller|globals|vars|import|hash|id|Dummy)_*"
)
"""These are the exceptions: they read a file, a clock or chance, or reach a value without its name."""

_BOOKKEEPING = frozenset({
    "__annotations__", "__builtins__", "__cached__", "__dataclass_fields__", "__dataclass_params__", "__dict__",
    "__doc__", "__file__", "__firstlineno__", "__hash__", "__loader__", "__orig_bases__", "__path__", "__repr__",
    "__slotnames__", "__spec__", "__weakref__", "_abc_impl",
})  # fmt: skip


class _Unknowable(Exception):
    """Something may give another result tomorrow."""


def _library(name: str) -> str | None:
    """Return a module's name with its version, or None if it is the user's own."""
    top, *parts = name.lstrip("_").split(".")
    if top in PURE and not any(map(IMPURE.fullmatch, parts)):
        return f"{name} {getattr(sys.modules.get(top), '__version__', '')}"
    if top in PURE or (top in sys.stdlib_module_names and name != "__main__"):
        raise _Unknowable
    return None


def _all_code(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _all_code(constant)


def _of_a_function(function: FunctionType) -> object:
    """Return its code, and all that it can reach. The lines that it stands on do not count."""
    reached = {}
    for instruction in (x for code in _all_code(function.__code__) for x in dis.get_instructions(code)):
        name = instruction.argval
        if instruction.opname == "IMPORT_NAME":
            if not (version := _library(name)):
                raise _Unknowable
            reached[f"import {name}"] = version
        elif instruction.opname in ("STORE_GLOBAL", "DELETE_GLOBAL"):
            raise _Unknowable
        elif instruction.opname == "LOAD_GLOBAL" and name in function.__globals__:
            reached[name] = function.__globals__[name]
        elif instruction.opcode in dis.hasname and IMPURE.fullmatch(name):
            raise _Unknowable
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    return function.__code__, function.__defaults__, function.__kwdefaults__, cells, reached, vars(function)


def _of_code(code: CodeType) -> object:
    # A set of constants is only asked what it holds, and its order differs from run to run.
    constants = [sorted(map(repr, x)) if isinstance(x, frozenset) else x for x in code.co_consts]
    shape = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags
    return code.co_code, code.co_exceptiontable, constants, code.co_names, code.co_varnames, code.co_freevars, shape


def _own_names(holder: Any) -> dict[str, Any]:
    return {name: value for name, value in vars(holder).items() if name not in _BOOKKEEPING}


def _meaning(thing: Any) -> object | None:
    """Return what stands for a function, a class or a module; or None for what pickle takes by its value anyway."""
    if isinstance(thing, CodeType):
        return _of_code(thing)
    if isinstance(thing, Iterator):  # Tracing would use it up.
        raise _Unknowable
    if isinstance(thing, ModuleType):
        return _library(thing.__name__) or _own_names(thing)
    if isinstance(thing, MethodType | classmethod | staticmethod):
        return type(thing).__name__, thing.__func__, getattr(thing, "__self__", None)
    if isinstance(thing, property):
        return "property", thing.fget
    if isinstance(thing, functools._lru_cache_wrapper):
        return "cached", thing.__wrapped__
    if isinstance(thing, MappingProxyType):
        return "table", dict(thing)
    if not isinstance(thing, type | FunctionType | BuiltinFunctionType):
        return None
    owner = getattr(thing, "__self__", None)
    if version := _library(thing.__module__ or type(owner).__module__):
        if IMPURE.fullmatch(thing.__name__) and thing is not getattr:  # Pickle itself names methods by getattr.
            raise _Unknowable
        if "<" not in thing.__qualname__:
            return version, thing.__qualname__, None if isinstance(owner, ModuleType) else owner
    if isinstance(thing, FunctionType):
        return _of_a_function(thing)
    if not isinstance(thing, type):
        raise _Unknowable
    if issubclass(thing, tuple | Enum):  # Their own machinery follows from their fields, which are among these.
        own = {name: x for name, x in _own_names(thing).items() if name == "_fields" or not name.startswith("_")}
        own = {name: x for name, x in own.items() if name not in getattr(thing, "_fields", ())}
        own |= {name: x for name, x in vars(thing).items() if getattr(x, "__module__", None) == thing.__module__}
        return (
            thing.__name__,
            thing.__bases__,
            own,
            [(x.name, x.value) for x in thing] if issubclass(thing, Enum) else None,
        )
    return thing.__name__, thing.__bases__, _own_names(thing)


class _Hasher(pickle.Pickler):
    """This writes what is never read back, so a stand-in needs only to be distinct."""

    def __init__(self, file: Any) -> None:
        super().__init__(file, protocol=4)
        self._seen: dict[object, int] = {}

    def persistent_id(self, thing: Any) -> int | None:
        """Give a number to a text or a formula that comes again. Caches decide whether equal ones are one object."""
        if type(thing) is not str and not isinstance(thing, Basic):
            return None
        count = len(self._seen)
        place = self._seen.setdefault((type(thing), thing), count)
        return place if place < count else None

    def reducer_override(self, thing: Any) -> Any:
        if thing is SimpleNamespace or (meaning := _meaning(thing)) is None:
            return NotImplemented
        return SimpleNamespace, (), (meaning,)  # As a state it comes after the memo, so a function may refer to itself.


def identity(arguments: object) -> str | None:
    """Return the hash of some arguments, or None if they may mean something else when they are met again."""
    digest = hashlib.sha256(sys.version.encode())
    try:
        _Hasher(SimpleNamespace(write=digest.update)).dump(arguments)
    except Exception:  # Objects refuse to be pickled in every possible way.
        return None
    return digest.hexdigest()[:32]
