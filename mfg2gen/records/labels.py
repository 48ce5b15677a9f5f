"""The labels of states and moves, and their names."""

from numbers import Integral
from typing import Any

from mfg2gen.base.inputs import scalar

Label = int | str | tuple["Label", ...]


def name_of_state(state: Label) -> str:
    """As tables, figures and commands write it."""
    return f"({', '.join(map(name_of_state, state))})" if isinstance(state, tuple) else str(state)


def name_of_move(move: tuple[Label, Label]) -> str:
    return " -> ".join(map(name_of_state, move))


def as_label(given: Any) -> Label | None:
    """In Python's own types, or None if it is no label."""
    given = scalar(given)
    if isinstance(given, tuple | list):
        parts = tuple(part for part in map(as_label, given) if part is not None)
        return parts if len(parts) == len(given) > 0 else None
    if isinstance(given, str):
        return str(given)
    return int(given) if isinstance(given, Integral) and not isinstance(given, bool) else None
