"""The labels of states and moves, their names, and reading anything that has a value for each state."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import Enum
from numbers import Integral, Real
from typing import Any

from mfg2gen.base.inputs import scalar
from mfg2gen.errors import Error, brief, unknown

Label = int | float | str | tuple["Label", ...]

_LISTED = 12  # States that a message names.
_ARROW = " -> "


def as_label(given: Any) -> Label | None:
    """Return the label in Python's own types, or None if this is no label.

    A whole number is an integer however it is written. A member of an enum has its value as its label if it equals
    that value, and otherwise its name.
    """
    given = scalar(given)
    if isinstance(given, Enum):
        return as_label(given.value) if isinstance(given, str | Real | tuple) else given.name
    if isinstance(given, tuple | list):
        parts = tuple(part for part in map(as_label, given) if part is not None)
        return parts if len(parts) == len(given) > 0 else None
    if isinstance(given, str):
        return str(given)
    if isinstance(given, float) and math.isfinite(given):
        return int(given) if given.is_integer() else float(given)
    return int(given) if isinstance(given, Integral) and not isinstance(given, bool) else None


def as_written(given: Any) -> Any:
    """Return the object that the user's functions get for a state: the user's own, unless it is NumPy's or a list."""
    given = scalar(given)
    return tuple(map(as_written, given)) if type(given) in (tuple, list) else given


def name_of_state(state: Label) -> str:
    """Return the text by which tables, figures and commands know a state."""
    return f"({', '.join(map(name_of_state, state))})" if isinstance(state, tuple) else str(state)


def name_of_move(move: tuple[Label, Label]) -> str:
    return _ARROW.join(map(name_of_state, move))


def names_of_moves(moves: Sequence[tuple[Label, Label]]) -> list[str]:
    """Return a name for each move. If arrows in the labels would make two alike, the labels are quoted."""
    names = list(map(name_of_move, moves))
    return names if len(set(names)) == len(names) else [_ARROW.join(map(repr, move)) for move in moves]


class States:
    """These are some states, which can be found by their labels or by their names."""

    def __init__(self, labels: Iterable[Label]) -> None:
        self.labels = tuple(labels)
        self._by_name = {name_of_state(label): k for k, label in enumerate(self.labels)}

    def find(self, key: Any) -> int | None:
        """Return the place of a state, or None. Spaces in a name count only where they tell two states apart."""
        if (label := as_label(key)) is None:
            return None
        if (place := self._by_name.get(name := name_of_state(label))) is not None:
            return place
        alike = [k for other, k in self._by_name.items() if other.strip() == name.strip()] or [
            k for other, k in self._by_name.items() if other.replace(" ", "") == name.replace(" ", "")
        ]
        return alike[0] if len(alike) == 1 else None

    def unknown(self, given: Any) -> str:
        """Return the message for something that is not a state."""
        if len(self.labels) <= _LISTED:
            return f"{brief(given)} is not a state. The states are {', '.join(map(repr, self.labels))}."
        return unknown("state", brief(given), map(repr, self.labels)).partition(" The valid")[0].replace('"', "")

    def read(
        self,
        name: str,
        given: Any,
        failure: type[Error],
        missing: Callable[[int], Any] | None = None,
        allows_others: bool = False,
        adds: bool = False,
    ) -> list[Any] | None:
        """Read something that has a value for each state, by its labels.

        Args:
            name: How a message refers to it.
            given: A mapping, a pandas Series or DataFrame, an xarray object, a named tuple or a record of NumPy's.
            failure: The kind of error to raise.
            missing: Gives the value for the state at a place, if that is left out. By default none may be.
            allows_others: Whether to pass over labels that are no states, as the rest of a larger table.
            adds: Whether the values of a state that occurs twice add up. By default that is refused.

        Returns:
            The values in the order of the states; or None if it has no labels, as a list has none.
        """
        if (pairs := self._pairs(name, given, failure)) is None:
            return None
        values: dict[int, Any] = {}
        for key, value in pairs:
            if (place := self.find(key)) is None and not allows_others:
                raise failure(f"In {name}, {self.unknown(key)}")
            if place in values and not adds:
                raise failure(f"In {name}, the state {self.labels[place]!r} occurs twice. Keep one entry.")
            if place is not None:
                values[place] = values[place] + value if place in values else value
        for place in (place for place in range(len(self.labels)) if place not in values):
            if missing is None:
                raise failure(f"In {name}, the state {self.labels[place]!r} is missing. Give it a value.")
            values[place] = missing(place)
        return [values[place] for place in range(len(self.labels))]

    def _pairs(self, name: str, given: Any, failure: type[Error]) -> list[tuple[Any, Any]] | None:
        """Return the (label, value) pairs, or None if the values are only in the order of the states."""
        if isinstance(given, Mapping):  # An xarray Dataset is one too.
            return list(given.items())
        if hasattr(given, "dims") and hasattr(given, "indexes"):
            axes = {dim: given.indexes[dim] for dim in given.dims if dim in given.indexes}
            dim = (
                self._axis_of_states(name, axes, failure)
                if len(axes) == given.ndim or any(map(self._names_any, axes.values()))
                else None
            )
            return None if dim is None else [(key, given.isel({dim: k}).values) for k, key in enumerate(axes[dim])]
        if hasattr(given, "columns") and hasattr(given, "index"):
            axis = self._axis_of_states(name, {"columns": given.columns, "index": given.index}, failure)
            rows = given.T if axis == "columns" else given
            return None if axis is None else list(zip(rows.index, rows.to_numpy(), strict=True))
        if hasattr(given, "items"):
            pairs = list(given.items())
            return None if hasattr(given, "index") and self._is_a_count([key for key, _ in pairs]) else pairs
        fields = getattr(given, "_fields", None) or getattr(getattr(given, "dtype", None), "names", None)
        return None if fields is None else self._fields(name, given, fields, failure)

    def _is_a_count(self, keys: Sequence[Any]) -> bool:
        """Tell whether these are only pandas' own row numbers."""
        return list(keys) == list(range(len(self.labels))) and self.find(0) is None

    def _names_any(self, keys: Sequence[Any]) -> bool:
        return not self._is_a_count(keys) and any(self.find(key) is not None for key in keys[: len(self.labels)])

    def _axis_of_states(self, name: str, axes: Mapping[Any, Any], failure: type[Error]) -> Any:
        """Return the axis of a table whose labels are states; or None if its first only counts them."""
        counts = [axis for axis, keys in axes.items() if list(keys) == list(range(len(keys)))]
        whole = [x for x, keys in axes.items() if len(keys) <= len(self.labels) and None not in map(self.find, keys)]
        whole = [axis for axis in whole if axis == "state"] or [x for x in whole if x not in counts] or whole
        if len(whole) > 1:
            whole = [axis for axis in whole if len(axes[axis]) == len(self.labels)]
            if len(whole) != 1:
                raise failure(
                    f"In {name}, the labels of two axes are states. Select one row, or relabel the other axis."
                )
        if whole or len(counts) == len(axes):
            return whole[0] if whole else None
        named = [axis for axis in axes if axis not in counts]
        return next((axis for axis in named if self._names_any(axes[axis])), named[0])  # Its stray label is refused.

    def _fields(
        self, name: str, given: Any, fields: Sequence[str], failure: type[Error]
    ) -> list[tuple[Any, Any]] | None:
        """Return the fields of a row.

        A row from `itertuples` may begin with its index, and has `_1` for a column that is no Python name.
        """
        pairs = [(key, given[k if isinstance(given, tuple) else key]) for k, key in enumerate(fields)]
        pairs = [(key, value) for key, value in pairs if key != "Index" or self.find(key) is not None]
        if any(key.removeprefix("_").isdigit() for key, _ in pairs):
            raise failure(
                f"In {name}, the row has lost the names of its columns, as `itertuples` does with some. Take the row "
                "with `table.iloc[k]` instead."
            )
        names = {name.casefold() for name in self._by_name}
        return pairs if any(key.casefold() in names for key, _ in pairs) else None
