"""The inputs of formulas. Each has a role, and a place among the inputs of that role."""

from enum import StrEnum
from typing import NamedTuple


class Role(StrEnum):
    """This is what an input stands for. The letter names it in emitted code and in stored programs."""

    TIME = "t"
    PARAMETER = "p"
    """This is an entry of the block of parameters."""
    CONTROL = "m"
    """This is the unknown of a problem in one control."""

    # The place of each of these four is a column of the slots that a loop reads.
    SHARE = "s"
    SUM = "k"
    """This is a sum of terms that hold shares, such as a mean."""
    SCHEDULE = "q"
    """This is a large formula of time alone."""
    OTHER = "x"
    """This is a value, a control, or what leads from one to the other."""
    TANGENT = "d"
    """This is the derivative of the slot in that column, along some direction."""

    CONSTANT = "c"
    """This is a number that differs between the members of a loop."""
    NUMBER = "n"
    """This is a number that all members share, which is kept out of the code so that it can be edited."""
    SMOOTHING = "e"
    """This says how far linear costs and thresholds are smoothed."""
    LIMIT = "l"
    """This is the least or the greatest share that a formula with a pole sees."""

    # On the simplex an input is a place in memory, and its role says how often that changes.
    PER_CALL = "a"
    PER_ROW = "r"
    PER_NODE = "o"


class Input(NamedTuple):
    role: Role
    place: int = 0
    address: str = ""
    """This is the code that fetches it, if it is a place in memory."""

    @property
    def name(self) -> str:
        return f"{self.role}{self.place}"

    @classmethod
    def named(cls, name: str) -> "Input":
        """Return the input that has this name."""
        return cls(Role(name[0]), int(name[1:]))


TIME, CONTROL, SMOOTHING = Input(Role.TIME), Input(Role.CONTROL), Input(Role.SMOOTHING)
LEAST_SHARE, GREATEST_SHARE = Input(Role.LIMIT, 0), Input(Role.LIMIT, 1)
ZETA = Input(Role.SHARE)
"""This is the one share of a formula on a line through the simplex."""

OF_THE_SHARES = frozenset({Role.SHARE, Role.SUM})
IN_SLOTS = OF_THE_SHARES | {Role.SCHEDULE, Role.OTHER}
DIFFERENTIATED = OF_THE_SHARES | {Role.OTHER}
"""These are the roles that change with the values and the shares."""
FIXED = frozenset({Role.PARAMETER, Role.CONSTANT})
"""These are the roles that keep their values throughout a game."""
