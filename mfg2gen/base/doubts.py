"""Doubts about a result. Users see their text, and code tells them apart by their kind."""

import os
import sys
import warnings
from collections.abc import Iterable
from enum import Enum
from pathlib import Path
from types import FrameType
from typing import Any

from mfg2gen.errors import ResultWarning

_PACKAGE = str(Path(__file__).parents[1]) + os.sep


class Kind(Enum):
    """The kinds that code acts on. A file keeps only text, so each has the words by which it is known there."""

    INCOMPLETE_SEARCH = "The search cannot be sure of every equilibrium"
    MISSED_EVENT = "An earlier event may have been missed"
    EXPLOITABLE = "A path may be no equilibrium"
    LOCAL_OPTIMUM = "The optimum may be only a local one"
    LOWEST_POTENTIAL = "that of the path of lowest potential"
    NOT_ISOLATED = "The stationary equilibria are not isolated"
    NOT_THE_INVERSE = "Z is not the inverse of w"

    def doubt(self, reason: str) -> "Doubt":
        return Doubt(self, f"{self.value}: {reason}")

    def is_among(self, doubts: Iterable[str]) -> bool:
        return any(doubt.kind is self if isinstance(doubt, Doubt) else self.value in doubt for doubt in doubts)


class Doubt(str):
    """The text of a warning, which knows its kind."""

    kind: Kind

    def __new__(cls, kind: Kind, text: str) -> "Doubt":
        self = super().__new__(cls, text)
        self.kind = kind
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def warn(doubts: Iterable[str]) -> None:
    """Issue a ResultWarning for each, at the user's own line."""
    for doubt in doubts:
        frame: FrameType | None = sys._getframe()
        level = 1
        while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
            frame, level = frame.f_back, level + 1
        warnings.warn(str(doubt), ResultWarning, stacklevel=level)
