"""Runs that are refused for their length, or stopped for their step."""

from mfg2gen.errors import DoesNotApply, SolveError
from mfg2gen.records.settings import Settings

MAX_UPDATES = 1e14
MAX_AUTOMATIC_STAGES = 1e9
"""Beyond this a model is too stiff for explicit steps."""

_LEAST_NODES = 100  # A step on a smaller grid takes as long as one on this.


def refuse_an_infinite_horizon(steps: float, nodes: int, settings: Settings) -> None:
    updates = steps * max(nodes, _LEAST_NODES)
    if updates > MAX_UPDATES:
        fix = "raise `dt`" if settings.dt else "the rates of the model"
        raise DoesNotApply(
            f"This run would take about {steps:.2g} steps, or {updates:.2g} node updates, and the limit is "
            f"{MAX_UPDATES:.0e}. Lower `n` or the horizon, or {fix}."
        )


def refuse_stiff(stages: float, rate: float, nodes: int, game: str, settings: Settings) -> None:
    refuse_an_infinite_horizon(stages, nodes, settings)
    if stages > MAX_AUTOMATIC_STAGES:
        fix = "Narrow `upsilon_range`, or use a primal form" if settings.formulation.is_dual else "Lower `n` or T"
        raise DoesNotApply(
            f"`{settings.formulation.name}` would take about {stages:.2g} Euler steps, because the rates are so high "
            f"that the stable one is {1 / rate:.2g} ({game}). {fix}. To run it all the same, give a `dt` "
            "below that step."
        )


def unstable(limit: float, t: float, settings: Settings) -> SolveError:
    return SolveError(
        f"dt = {settings.dt:g} is above the stable limit, which is {limit:.4g} at t = {t:.6g} and may fall further. "
        "Lower `dt`, or leave it out for automatic steps."
    )
