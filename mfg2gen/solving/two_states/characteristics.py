"""The formulation `characteristics`: the equilibrium of lowest potential at each node, free of grid error."""

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.base.progress import progress
from mfg2gen.base.result_warnings import Kind
from mfg2gen.errors import DoesNotApply, SolveError
from mfg2gen.kernels.declarations import Wanted
from mfg2gen.records.settings import Settings
from mfg2gen.solving.line.view import Line
from mfg2gen.solving.two_states import roots
from mfg2gen.solving.two_states.columns import GAIN, VALUE
from mfg2gen.solving.two_states.curve import Curve
from mfg2gen.solving.two_states.flow import LineFlow
from mfg2gen.solving.two_states.scale import scale_of_w

SAMPLES = 257

STEPS_OF_ERROR = 300
"""The errors of many steps add up, so each gets this fraction of the tolerance."""

_FINEST_STEP, _COARSEST_STEP = 1e-14, 1e-9  # Round-off; and what the search needs, to tell neighbours apart.


class TooSensitive(DoesNotApply):
    """The characteristics cannot be followed all at once, though each equilibrium may still be found by itself."""


def unsure(reasons: list[str]) -> list[str]:
    return [Kind.INCOMPLETE_SEARCH.warning(f"{reason}.") for reason in dict.fromkeys(reasons)]


def integrate(game: Line, settings: Settings) -> tuple[Array, dict[str, Array], list[str], dict[str, int]]:
    """Return the grid, the fields at `settings.times`, the warnings about them, and what they cost."""
    assert settings.tolerance is not None
    # The error of a step is relative to the size of w, and the promise is absolute.
    per_step = settings.tolerance / STEPS_OF_ERROR / max(1, scale_of_w(game))
    flow = LineFlow(game, min(max(per_step, _FINEST_STEP), _COARSEST_STEP), threads=settings.threads)
    return sample(flow, settings.n, settings.times)


def sample(flow: LineFlow, n: int, times: Array) -> tuple[Array, dict[str, Array], list[str], dict[str, int]]:
    game, grid = flow.game, np.arange(n + 1) / n
    taus = game.horizon - times
    curve = Curve.resolved(flow, taus, SAMPLES)
    if curve.exhausted:
        raise TooSensitive(f"`characteristics` cannot treat this game: {curve.warnings()[0]}. Use a grid formulation.")
    checkpoints = np.searchsorted(curve.taus, taus)

    w, U2 = np.full((2, len(times), n + 1), np.nan)
    count, reasons = np.zeros(w.shape, np.int64), []
    with progress("characteristics", len(times)) as report:
        for now, checkpoint in enumerate(checkpoints):
            found = roots.find(curve, checkpoint, grid, Wanted.BOTH_ENDS if game.no_potential else Wanted.THE_BEST)
            count[now] = np.bincount(found.target, minlength=n + 1)
            (nodes,) = count[now].nonzero()
            best = found.paths[found.target.searchsorted(nodes), -1]
            w[now, nodes], U2[now, nodes] = best[:, GAIN], best[:, VALUE]
            reasons += found.warnings
            report(now + 1)
    if not count[0].any():
        raise SolveError(f"No characteristic could be followed to t = {times[0]:g}: {'; '.join(reasons[:1])}.")
    warnings = unsure(reasons)
    if not count.all():
        warnings.append(f"No equilibrium was found at {np.sum(count == 0)} nodes, and w is NaN there.")
    if game.no_potential and (count > 1).any():
        w[count > 1] = U2[count > 1] = np.nan
        warnings.append(
            f"Several equilibria start at {np.sum(count > 1)} nodes, and the game has no potential to choose between "
            "them, so w, U1 and U2 are NaN there. `equilibria` lists them, and `players` gives what a finite game does."
        )
    return grid, {"w": w, "U1": w + U2, "U2": U2, "count": count}, warnings, {"paths": curve.record.size}
