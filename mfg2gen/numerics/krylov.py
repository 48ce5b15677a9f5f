"""Newton's method for a fixed point of a response, without a matrix."""

from collections.abc import Callable
from contextlib import suppress
from typing import Protocol, TypeVar

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.numerics.failures import Stalled

MEMORY = 80
"""So many directions are kept."""

STEPS = 60
PATIENCE = 5
"""The method gives up after so many steps that gain next to nothing."""

NEARLY = 30
"""A residual that no longer shrinks is good enough within so many tolerances."""

_FORCING = 0.3  # What the linear equations may leave of the residual.
_DIFFERENCE = 1e-7
_SHORTEST_STEP = 1e-3
_NOISY = 10  # A residual within this factor of its noise is round-off.
_MOST_NOISE = 1e-4  # A larger residual is never round-off.


class Response(Protocol):
    """This is a response to an expectation.

    Its vectors have a norm of about 1, and may change their length from one response to the next.
    """

    @property
    def expected(self) -> Array: ...
    @property
    def residual(self) -> Array: ...
    @property
    def size(self) -> float: ...


R = TypeVar("R", bound=Response)


def krylov(now: R, respond_to: Callable[[R, Array], R], tolerance: float) -> R:
    """Take Newton's steps with a line search. Each product with the Jacobian is a difference of two responses.

    The linear equations are solved by conjugate residuals, whose directions are kept for as long as they predict well.
    """
    used = slow = 0
    for _ in range(STEPS):
        if now.size <= tolerance:
            return now
        if not used:
            directions, images = np.empty((2, MEMORY, len(now.residual)))
        norm, is_fresh = np.linalg.norm(now.residual), not used
        amounts = images[:used] @ now.residual
        step, left = amounts @ directions[:used], now.residual - amounts @ images[:used]
        while np.linalg.norm(left) > _FORCING * norm and used < MEMORY:
            direction = left / np.linalg.norm(left)
            nearby = respond_to(now, now.expected + _DIFFERENCE * direction)
            if len(nearby.residual) != len(left):
                break
            image = (now.residual - nearby.residual) / _DIFFERENCE
            overlap = images[:used] @ image
            image, direction = image - overlap @ images[:used], direction - overlap @ directions[:used]
            images[used], directions[used] = np.array([image, direction]) / np.linalg.norm(image)
            amount = images[used] @ left
            step, left, used = step + amount * directions[used], left - amount * images[used], used + 1
        following, length = _line_search(respond_to, now, step, _SHORTEST_STEP if is_fresh else 1)
        gained = 1.0 if following is None else np.linalg.norm(following.residual) / norm
        if (slow := slow + 1 if gained > 0.9 else 0) > PATIENCE or (following is None and is_fresh):
            break
        is_alike = following is not None and len(following.residual) == len(left)
        used = used if is_alike and length == 1 and gained < 2 * _FORCING and used < MEMORY else 0
        now = following or now
    if now.size <= NEARLY * tolerance or is_round_off(now, respond_to):
        return now
    raise Stalled(f"Newton's method on the responses left a residual of {now.size:.1e}")


def is_round_off(now: R, respond_to: Callable[[R, Array], R]) -> bool:
    """Tell whether a residual that no longer shrinks is as small as it can be: whether its own noise is as large."""
    if not now.size < _MOST_NOISE:
        return False
    digits = np.random.default_rng(0).integers(-4, 5, len(now.expected)) * np.spacing(now.expected)
    again = respond_to(now, now.expected + digits).residual
    return len(again) == len(digits) and bool(
        np.linalg.norm(now.residual) <= _NOISY * np.linalg.norm(again - now.residual)
    )


def _line_search(respond_to: Callable[[R, Array], R], now: R, step: Array, shortest: float) -> tuple[R | None, float]:
    length = min(1.0, 1 / max(float(np.linalg.norm(step)), 1e-300))
    while length >= shortest:
        with suppress(Stalled):
            trial = respond_to(now, now.expected + length * step)
            if np.linalg.norm(trial.residual) < (1 - length / 10) * np.linalg.norm(now.residual):
                return trial, length
        length /= 2
    return None, 0.0
