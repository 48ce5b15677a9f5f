"""Calling a user's functions on symbols, and explaining what goes wrong."""

import inspect
import traceback
from collections.abc import Callable, Iterator, KeysView, Mapping
from pathlib import Path
from typing import Any, NoReturn

import sympy as sp

from mfg2gen.base.inputs import scalar
from mfg2gen.errors import ModelError

_SPELLINGS = {
    "truth value": "Python's `if`, `and`, `or`, `max` and `min` cannot act on symbols. Write "
    "sp.Piecewise((a, condition), (b, True)), sp.Max(a, b) or sp.Min(a, b).",
    "to float": "`math` functions cannot act on symbols. Write sp.exp, sp.log, sp.sqrt, sp.sin and so on.",
    "ufunc": "NumPy functions cannot act on symbols. Write sp.exp, sp.log, sp.sqrt, sp.sin and so on.",
}


class ByState:
    """`theta` or `mu`: indexed by state, and iterating over its values, like a pandas Series."""

    def __init__(self, name: str, entries: Mapping[int, sp.Expr]) -> None:
        self._name, self._entries = name, dict(entries)

    def __getitem__(self, state: int) -> sp.Expr:
        state = scalar(state)
        if not isinstance(state, int | sp.Integer) or state not in self._entries:
            valid = " or ".join(f"{self._name}[{j}]" for j in self._entries)
            reason = "States are 1 and 2"
            if self._name == "mu":
                reason += ", and mu has one control for each state other than i, which is mu[3 - i]"
            raise ModelError(f"{self._name}[{state!r}] does not exist. {reason}: here, write {valid}.")
        return self._entries[state]

    def __iter__(self) -> Iterator[sp.Expr]:
        return iter(self._entries.values())

    def __len__(self) -> int:
        return len(self._entries)

    def keys(self) -> KeysView[int]:
        return self._entries.keys()

    def items(self) -> Iterator[tuple[int, sp.Expr]]:
        return iter(self._entries.items())

    def _not_a_number(self, *_: object) -> NoReturn:
        example = "mu[3 - i], or sum(m**2 for m in mu)" if self._name == "mu" else "theta[i], theta[1] or theta[2]"
        raise ModelError(f"{self._name} holds one value for each state, and is not a number. Write {example}.")

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = _not_a_number
    __pow__ = __rpow__ = __neg__ = __abs__ = __float__ = __lt__ = __gt__ = __le__ = __ge__ = _not_a_number
    _sympy_ = _not_a_number


def call(signature: str, function: Callable[..., Any], *arguments: object) -> Any:
    """`function(*arguments)`, with any failure explained at the user's own line."""
    try:
        inspect.signature(function).bind(*arguments)
    except (TypeError, ValueError):
        name, _, rest = signature.partition("(")
        raise ModelError(f"`{name}` must be a function {signature}, such as `lambda {rest[:-1]}: ...`.") from None
    try:
        return function(*arguments)
    except Exception as error:
        cause = str(error) if isinstance(error, ModelError) else f"{type(error).__name__}: {error}"
        hint = next((text for key, text in _SPELLINGS.items() if key in cause), "")
        raise ModelError(f"{signature} failed{_users_line(error)}\n{cause}\n{hint}".rstrip()) from error


def _users_line(error: Exception) -> str:
    frames = traceback.extract_tb(error.__traceback__)[1:]
    libraries = {"sympy", "numpy", "mpmath"}
    own = [f for f in frames if f.filename != __file__ and not libraries & set(Path(f.filename).parts)]
    if not own:
        return ":"
    return f" in {own[-1].filename}, line {own[-1].lineno}:\n    {own[-1].line or ''}".rstrip()


def expression(label: str, value: Any) -> sp.Expr:
    """`value` as a SymPy expression."""
    if isinstance(value, ByState):
        value._not_a_number()
    try:
        result = sp.sympify(scalar(value), strict=True)
    except sp.SympifyError:
        result = None
    if not isinstance(result, sp.Expr) or result.is_Matrix:
        raise ModelError(f"{label} must be a number or a SymPy expression, not {value!r}.")
    return result
