"""The types of the arguments that the public methods share. Their names stand in signatures and in `help`."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from mfg2gen.records.long_run import StationaryData

Numbers: TypeAlias = ArrayLike
"""This is a number, or a list or an array of numbers."""
ByState: TypeAlias = Sequence[Numbers] | Mapping[Any, Numbers] | ArrayLike
"""This is a number or an array for each state: in the order of the states, or by label in a mapping or a table."""
Shares: TypeAlias = ByState | StationaryData
"""This is a share for each state, or a stationary equilibrium. For two states it may be the share in the first."""
Symbolic: TypeAlias = Any
"""This is a parameter, as a SymPy symbol or by its name."""
Parameters: TypeAlias = Mapping[Symbolic, float] | None
"""These are values to use instead of the defaults, by symbol or by name."""
