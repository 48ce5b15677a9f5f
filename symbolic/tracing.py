"""Calling a user's functions on symbols, and explaining what goes wrong."""

import inspect
import operator
import sys
import traceback
from collections.abc import Callable, Iterator, KeysView, Mapping, Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import sympy as sp

from mfg2gen.base.inputs import scalar
from mfg2gen.errors import ModelError, brief
from mfg2gen.records import labels
from mfg2gen.records.labels import States, as_label
from mfg2gen.records.network import Network
from mfg2gen.symbolic import symbols

_SPELLINGS = {
    "truth value": "Python's `if`, `and`, `or`, `max` and `min` cannot act on symbols. Write "
    "sp.Piecewise((a, condition), (b, True)), sp.Max(a, b) or sp.Min(a, b).",
    "to float": "`math` functions cannot act on symbols. Write sp.exp, sp.log, sp.sqrt, sp.sin and so on.",
    "'bool'": "A truth value cannot multiply a symbol. Write int(i == 1), or use `if`.",
    "ufunc": "NumPy functions cannot act on symbols. Write sp.exp, sp.log, sp.sqrt, sp.sin and so on.",
}


_LISTED = 6  # Entries that a message names.


class ByState:
    """This is `theta` or `mu`, which is indexed by state and iterates over its values, like a pandas Series."""

    __pandas_priority__ = (
        5000  # So that a Series leaves its arithmetic to the methods here, and never pairs by position.
    )

    def __init__(self, name: str, entries: Mapping[Any, sp.Expr], meaning: str, example: str) -> None:
        """Hold some entries, whose keys are the states as the user wrote them."""
        self._name, self._meaning, self._example, self._written = name, meaning, example, dict(entries)
        self._entries: dict[Any, sp.Expr] = {as_label(state): value for state, value in entries.items()}

    def __getitem__(self, state: Any) -> sp.Expr:
        if (label := as_label(state)) not in self._entries:
            names = [f"{self._name}[{j!r}]" for j in islice(self._entries, _LISTED)]
            valid = " or ".join(names) + (" and so on" if len(self._entries) > _LISTED else "")
            fix = f"here, write {valid}" if names else "here, it has none"
            raise ModelError(f"{self._name}[{brief(scalar(state))}] does not exist. {self._meaning}: {fix}.")
        return self._entries[label]

    def __iter__(self) -> Iterator[sp.Expr]:
        return iter(self._entries.values())

    def __len__(self) -> int:
        return len(self._entries)

    def __contains__(self, item: Any) -> bool:
        return as_label(item) in self._entries or (isinstance(item, sp.Symbol) and item in self._entries.values())

    def keys(self) -> KeysView[Any]:
        return self._written.keys()

    def values(self) -> Iterator[sp.Expr]:
        return iter(self)

    def items(self) -> Iterator[tuple[Any, sp.Expr]]:
        return iter(self._written.items())

    # Products with the rows of a table pair the entries by their labels.

    @cached_property
    def _states(self) -> States:
        return States(self._entries)

    def _beside(self, other: Any, axis: int = -1) -> np.ndarray:
        """Return the entries in the order of the labels along one axis of the other, if that has any."""
        entries, keys = np.array(list(self), object), None
        if hasattr(other, "axes"):
            keys = other.axes[axis]
        elif getattr(other, "dims", None):
            keys = other.indexes.get(other.dims[axis])
        if keys is None:
            return entries
        import pandas  # The other is one of its tables, or xarray's.

        numbered = pandas.Series(range(len(keys)), keys)
        places = self._states.read(f"the table that multiplies {self._name}", numbered, ModelError)
        return entries if places is None else entries[np.argsort(places)]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        """Return the entries as an array. pandas' own `dot` asks for a plain array, and no protocol says for which
        table. Its frame does.
        """
        frame: Any = sys._getframe(1)
        is_for_a_table = frame.f_code.co_name == "dot" and frame.f_globals.get("__name__", "").startswith("pandas.")
        return self._beside(frame.f_locals["self"] if is_for_a_table else None)

    def _with_entries(self, arguments: Sequence[Any]) -> list[Any]:
        """Return the arguments of one of NumPy's functions, with an array in the place of this."""
        tables = [k for k, x in enumerate(arguments) if hasattr(x, "axes") or hasattr(x, "dims")]
        return [
            (x._beside(arguments[tables[0]], -1 if tables[0] < k else 0) if tables else x._beside(None))
            if isinstance(x, ByState)
            else x
            for k, x in enumerate(arguments)
        ]

    def __array_function__(self, function: Any, _: Any, arguments: Sequence[Any], options: dict[str, Any]) -> Any:
        given = self._with_entries([*arguments, *options.values()])
        options = dict(zip(options, given[len(arguments) :], strict=True))
        return function._implementation(*given[: len(arguments)], **options)

    def __array_ufunc__(self, function: Any, method: str, *arguments: Any, **options: Any) -> Any:
        return getattr(function, method)(*self._with_entries(arguments), **options)

    def __matmul__(self, other: Any) -> Any:
        return operator.matmul(*self._with_entries([self, other]))

    def __rmatmul__(self, other: Any) -> Any:
        return operator.matmul(*self._with_entries([other, self]))

    def __mul__(self, other: Any) -> Any:
        return (
            other * self._beside(other) if np.ndim(other) and not isinstance(other, ByState) else self._not_a_number()
        )

    __rmul__ = __mul__

    def _not_a_number(self, *_: object) -> NoReturn:
        raise ModelError(f"{self._name} holds one value for each state, and is not a number. Write {self._example}.")

    __add__ = __radd__ = __sub__ = __rsub__ = __truediv__ = __rtruediv__ = _not_a_number
    __pow__ = __rpow__ = __neg__ = __abs__ = __float__ = __lt__ = __gt__ = __le__ = __ge__ = _not_a_number
    _sympy_ = _not_a_number


def shares_of(network: Network, written: Sequence[Any]) -> ByState:
    """Return `theta`, for the states as they were written."""
    first, second, *others = network.states
    meaning = "It is indexed by the labels of the states" if others else f"States are {first!r} and {second!r}"
    entries = {state: symbols.share(k) for k, state in enumerate(written, 1)}
    return ByState("theta", entries, meaning, f"theta[i], theta[{first!r}] or theta[{second!r}]")


def controls_of(network: Network, written: Sequence[Any]) -> list[ByState]:
    """Return the `mu` of each state."""
    entries: dict[Any, dict[Any, sp.Expr]] = {state: {} for state in network.states}
    for i, j in network.moves:
        entries[i][written[network.place[j]]] = symbols.control(len(entries[i]) + 1)
    one = "mu[3 - i]" if network.states == (1, 2) else "mu[j] for a move to j"
    meaning = f"mu has one control for each move out of state {{!r}}, which is {one}"
    return [ByState("mu", own, meaning.format(i), f"{one}, or sum(m**2 for m in mu)") for i, own in entries.items()]


def call(signature: str, function: Callable[..., Any], *arguments: object) -> Any:
    """Return `function(*arguments)`, with any failure explained at the user's own line."""
    try:
        if not inspect.isbuiltin(function):
            inspect.signature(function).bind(*arguments)
    except (TypeError, ValueError):
        name, _, rest = signature.partition("(")
        raise ModelError(f"`{name}` must be a function {signature}, such as `lambda {rest[:-1]}: ...`.") from None
    try:
        return function(*arguments)
    except Exception as error:
        cause = str(error) if isinstance(error, ModelError) else f"{type(error).__name__}: {error}"
        hint = next((text for key, text in _SPELLINGS.items() if key in cause), "")
        states = [repr(x) for x in arguments if not isinstance(x, ByState)]
        where = "".join(f" {word} {x}" for word, x in zip(("in state", "on the move to"), states, strict=False))
        raise ModelError(
            f"{signature} failed{_users_line(error)}\n{cause}\n{hint}".rstrip()
            + (f"\nIt was called{where}." if where else "")
        ) from error


def _users_line(error: Exception) -> str:
    frames = traceback.extract_tb(error.__traceback__)[1:]
    libraries = {"sympy", "numpy", "mpmath", "pandas", "xarray"}
    own = [
        f
        for f in frames
        if f.filename not in (__file__, labels.__file__) and not libraries & set(Path(f.filename).parts)
    ]
    if not own:
        return ":"
    return f" in {own[-1].filename}, line {own[-1].lineno}:\n    {own[-1].line or ''}".rstrip()


def expression(label: str, value: Any) -> sp.Expr:
    """Return `value` as a SymPy expression."""
    if isinstance(value, ByState):
        value._not_a_number()
    try:
        result = sp.sympify(scalar(value), strict=True)
    except sp.SympifyError:
        result = None
    if not isinstance(result, sp.Expr) or result.is_Matrix:
        raise ModelError(f"{label} must be a number or a SymPy expression, not {brief(value)}.")
    return result
