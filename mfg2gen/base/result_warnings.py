"""Warnings about a result. Users see their text, and code tells them apart by their kind."""

import os
import sys
from collections.abc import Iterable
from enum import Enum
from pathlib import Path
from types import FrameType
from typing import Any
from warnings import warn as issue

from mfg2gen.errors import ResultWarning

_PACKAGE = str(Path(__file__).parents[1]) + os.sep


class Kind(Enum):
    """These are the kinds that code acts on.

    A file keeps only text, so each has the words by which it is known there.
    """

    INCOMPLETE_SEARCH = "The search cannot be sure of every equilibrium"
    MISSED_EVENT = "An earlier event may have been missed"
    EXPLOITABLE = "A path may be no equilibrium"
    LOCAL_OPTIMUM = "The optimum may be only a local one"
    LOWEST_POTENTIAL = "that of the path of lowest potential"
    NOT_ISOLATED = "The stationary equilibria are not isolated"
    NOT_THE_INVERSE = "Z is not the inverse of w"

    def warning(self, reason: str) -> "KnownWarning":
        return KnownWarning(self, f"{self.value}: {reason}", reason)

    def is_among(self, warnings: Iterable[str]) -> bool:
        return any(
            warning.kind is self if isinstance(warning, KnownWarning) else self.value in warning for warning in warnings
        )


class KnownWarning(str):
    """This is the text of a warning, which knows its kind."""

    kind: Kind
    reason: str

    def __new__(cls, kind: Kind, text: str, reason: str = "") -> "KnownWarning":
        self = super().__new__(cls, text)
        self.kind, self.reason = kind, reason
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


def warn(warnings: Iterable[str]) -> None:
    """Issue a ResultWarning for each, at the user's own line."""
    for warning in warnings:
        frame: FrameType | None = sys._getframe()
        level = 1
        while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
            frame, level = frame.f_back, level + 1
        issue(str(warning), ResultWarning, stacklevel=level)
