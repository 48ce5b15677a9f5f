"""Calling a user's functions on symbols, and explaining what goes wrong."""

import inspect
import traceback
from collections.abc import Callable, Iterator, KeysView, Mapping
from itertools import islice
from pathlib import Path
from typing import Any, NoReturn

import sympy as sp

from mfg2gen.base.inputs import scalar
from mfg2gen.errors import ModelError
from mfg2gen.records.labels import Label, as_label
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
    """`theta` or `mu`: indexed by state, and iterating over its values, like a pandas Series."""

    def __init__(self, name: str, entries: Mapping[Label, sp.Expr], meaning: str, example: str) -> None:
        self._name, self._entries, self._meaning, self._example = name, dict(entries), meaning, example

    def __getitem__(self, state: Any) -> sp.Expr:
        if (label := as_label(state)) not in self._entries:
            names = [f"{self._name}[{j!r}]" for j in islice(self._entries, _LISTED)]
            valid = " or ".join(names) + " and so on" * (len(self._entries) > _LISTED)
            fix = f"here, write {valid}" if names else "here, it has none"
            raise ModelError(f"{self._name}[{scalar(state)!r}] does not exist. {self._meaning}: {fix}.")
        return self._entries[label]

    def __iter__(self) -> Iterator[sp.Expr]:
        return iter(self._entries.values())

    def __len__(self) -> int:
        return len(self._entries)

    def __contains__(self, item: Any) -> bool:
        return as_label(item) in self._entries or (isinstance(item, sp.Symbol) and item in self._entries.values())

    def keys(self) -> KeysView[Label]:
        return self._entries.keys()

    def values(self) -> Iterator[sp.Expr]:
        return iter(self)

    def items(self) -> Iterator[tuple[Label, sp.Expr]]:
        return iter(self._entries.items())

    def _not_a_number(self, *_: object) -> NoReturn:
        raise ModelError(f"{self._name} holds one value for each state, and is not a number. Write {self._example}.")

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = _not_a_number
    __pow__ = __rpow__ = __neg__ = __abs__ = __float__ = __lt__ = __gt__ = __le__ = __ge__ = _not_a_number
    _sympy_ = _not_a_number


def shares_of(network: Network) -> ByState:
    first, second, *others = network.states
    meaning = "It is indexed by the labels of the states" if others else f"States are {first!r} and {second!r}"
    entries = {state: symbols.share(k) for k, state in enumerate(network.states, 1)}
    return ByState("theta", entries, meaning, f"theta[i], theta[{first!r}] or theta[{second!r}]")


def controls_of(network: Network) -> list[ByState]:
    """For each state."""
    entries: dict[Label, dict[Label, sp.Expr]] = {state: {} for state in network.states}
    for i, j in network.moves:
        entries[i][j] = symbols.control(len(entries[i]) + 1)
    one = "mu[3 - i]" if network.states == (1, 2) else "mu[j] for a move to j"
    meaning = f"mu has one control for each move out of state {{!r}}, which is {one}"
    return [ByState("mu", own, meaning.format(i), f"{one}, or sum(m**2 for m in mu)") for i, own in entries.items()]


def call(signature: str, function: Callable[..., Any], *arguments: object) -> Any:
    """`function(*arguments)`, with any failure explained at the user's own line."""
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
        labels = [repr(x) for x in arguments if not isinstance(x, ByState)]
        where = "".join(f" {word} {x}" for word, x in zip(("in state", "on the move to"), labels, strict=False))
        raise ModelError(
            f"{signature} failed{_users_line(error)}\n{cause}\n{hint}".rstrip()
            + f"\nIt was called{where}." * bool(where)
        ) from error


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
