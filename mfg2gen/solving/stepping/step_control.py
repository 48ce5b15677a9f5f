"""How long the steps of a run may be."""

import math
from typing import Any

from mfg2gen.kernels.declarations import Size, StepControl
from mfg2gen.records.settings import Settings

PLAYERS_TOLERANCE = 2e-5
"""This is the error of one step, relative to the scale of the field. It keeps the error of a run below a thousandth."""

TOLERANCE_BY_ORDER = {1: 1e-3, 5: 1e-2}
"""For the other schemes this is multiplied by n to the minus order, to lie well below any error in space."""

COURANT = 0.9
"""A step is this part of the stable limit. The rest is room for the rates to grow during a batch."""

SHORTEST_STEP = 1e-12
"""This is relative to the horizon."""

_MEASUREMENTS = 500  # At least, of fixed steps over the horizon of a model that depends on time.
_COARSE_N = 20


def is_staged(settings: Settings) -> bool:
    """Tell whether the steps are those of the Runge–Kutta method, rather than Euler's."""
    return settings.order > 1 or not settings.dt


def stages(settings: Settings) -> int:
    return Size.STAGES if is_staged(settings) else 1


def stable_limit(settings: Settings) -> float:
    """Return the longest stable step, in stable Euler steps.

    SSPRK(10, 4) keeps what an Euler step does up to six of them, or with WENO three.
    """
    return 3.0 if settings.order > 1 else 6.0 if is_staged(settings) else 1.0


def control_for(settings: Settings, horizon: float, is_timed: bool, most_steps: int) -> Any:
    tolerance = PLAYERS_TOLERANCE
    if settings.formulation.name != "players":
        tolerance = min(tolerance, TOLERANCE_BY_ORDER[settings.order] / settings.n**settings.order)
    # At order 5 the error in time falls as fast as that in space if dt falls like dx^(5/4).
    shortening = min(1, (_COARSE_N / settings.n) ** 0.25) if settings.order > 1 else 1
    return StepControl(
        max_batch=min(Size.BATCH_STAGES // stages(settings), most_steps),
        batch=1,
        fixed=settings.dt or 0,
        courant=COURANT * stable_limit(settings) * shortening,
        accurate=math.inf,
        tolerance=tolerance,
        shortest=SHORTEST_STEP * horizon,
        limit=stable_limit(settings),
        max_span=horizon / _MEASUREMENTS if is_timed else math.inf,
    )
