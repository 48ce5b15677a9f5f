"""Numbers, arrays and names as users give them, from Python, NumPy, pandas or xarray."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mfg2gen.base.arrays import Array
from mfg2gen.errors import Error, SolveError, brief, unknown

ROUND_OFF = 1e-7
"""A share may lie so far outside [0, 1], as a remainder in single precision does."""

ASSUMPTIONS: dict[str, Callable[[float], bool]] = {
    "positive": lambda x: x > 0,
    "negative": lambda x: x < 0,
    "nonnegative": lambda x: x >= 0,
    "nonpositive": lambda x: x <= 0,
    "nonzero": lambda x: x != 0,
    "integer": lambda x: x == round(x),
    "even": lambda x: x % 2 == 0,
    "odd": lambda x: x % 2 == 1,
}


def scalar(value: Any) -> Any:
    """Return the Python number in a NumPy scalar or in an array without dimensions.

    Anything else is returned as it is.
    """
    return value.item() if getattr(value, "shape", None) == () and hasattr(value, "item") else value


def number(name: str, value: Any, *assumptions: str, failure: Callable[[str], Exception] = SolveError) -> float:
    """Return `value` as a finite float that meets SymPy's `assumptions`."""
    try:
        if type(value) is not float and hasattr(scalar(value), "__len__"):  # A text, or a list of one.
            raise TypeError
        result = value if type(value) is float else float(scalar(value))
    except (TypeError, ValueError, OverflowError):
        raise failure(f"{name} must be a real number, not {brief(value)}.") from None
    if not math.isfinite(result):
        raise failure(f"{name} must be finite, not {result}.")
    for assumption in assumptions:
        if not ASSUMPTIONS[assumption](result):
            raise failure(f"{name} must be {assumption}, not {result:g}.")
    return result


def whole(name: str, value: Any, least: int = 1) -> int:
    if isinstance(scalar(value), bool) or number(f"`{name}`", value, "integer") < least:
        raise SolveError(f"`{name}` must be a whole number, at least {least}, not {brief(value)}.")
    return int(value)


def truth(name: str, value: Any) -> bool:
    """Return an option that is True or False. A text such as "no" would count as true, and is refused."""
    if not isinstance(scalar(value), int) or value not in (0, 1):
        raise SolveError(f"`{name}` must be True or False, not {brief(value)}.")
    return bool(value)


def share(zeta0: Any) -> float:
    value = number("The starting share", zeta0)
    if not -ROUND_OFF <= value <= 1 + ROUND_OFF:
        raise SolveError(f"The starting share must be between 0 and 1, not {value:.9g}.")
    return min(max(value, 0.0), 1.0)


def real_array(name: str, value: ArrayLike) -> Array:
    """Convert a user's numbers to an array of doubles. Masked entries become NaN."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "cSUmM" or value is None:
            raise TypeError
        real = array.astype(float, copy=False)
    except (TypeError, ValueError):
        raise SolveError(f"`{name}` must hold real numbers, not {brief(value)}.") from None
    return np.where(value.mask, np.nan, real) if isinstance(value, np.ndarray) and hasattr(value, "mask") else real


def entries(name: str, given: Any, example: str, failure: type[Error] = SolveError) -> list[tuple[Any, Any]]:
    """Return the (key, value) pairs of a mapping, a pandas Series or DataFrame, or a labelled xarray array."""
    if getattr(given, "dims", None) and hasattr(given, "to_series"):
        given = given.to_series()
    if not hasattr(given, "items"):
        raise failure(f"`{name}` must map names to values, as in {example}, not {brief(given)}.")
    return list(given.items())


def name_of(key: Any) -> str:
    """Return a parameter's name, from its symbol or from the name itself."""
    return str(getattr(key, "name", key))


Method = TypeVar("Method", bound=Callable[..., Any])


def with_spelling_help(error: type[Error] = SolveError, kind: str = "option") -> Callable[[Method], Method]:
    """Make a method answer a keyword that it does not know with the nearest one that it does."""

    def decorate(method: Any) -> Any:
        valid = list(inspect.signature(method).parameters)[1:]

        @wraps(method)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            refuse_misspelt(sorted(keywords), valid, error, kind)
            return method(*arguments, **keywords)

        return checked

    return decorate


def refuse_misspelt(
    given: Iterable[str], valid: Iterable[str], error: type[Error] = SolveError, kind: str = "option"
) -> None:
    """Refuse the first of the given names that is not valid, and suggest the nearest one that is."""
    for name in given:
        if name not in valid:
            raise error(unknown(kind, name, valid))


def described(parameters: Mapping[str, float], horizon: float | None) -> str:
    """Describe a game for a message."""
    values = {**parameters, **({} if horizon is None else {"T": horizon})}
    return ", ".join(f"{name} = {value:g}" for name, value in values.items()) or "this model"
