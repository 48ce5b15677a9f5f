"""When and where w first loses monotonicity, and when and where the first shock forms.

Each characteristic carries the angle φ of the graph of w. The graph folds where φ passes −π/2, and w stops being
monotone once φ has been positive somewhere and negative somewhere.
"""

import numpy as np

from mfg2gen.results.records import Event, Events
from mfg2gen.solving.curve import Curve, Mask
from mfg2gen.solving.flow import PASSAGES, Flow
from mfg2gen.solving.instance import Instance

_SAMPLES = 129
_RISE, _FALL, _FOLD = range(
    PASSAGES.start, PASSAGES.start + 6, 2
)  # Columns of the passage times, each followed by its ζ.


def find(game: Instance) -> Events:
    return game.remember("events", _find)


def _find(game: Instance) -> Events:
    flow = Flow(game, 1e-8, angles=True)
    rough = flow.fan(17, np.array([0, game.horizon]))[:, -1, _FOLD].min()
    curve = Curve.resolved(flow, np.array([min(game.horizon, 1.02 * rough)]), _SAMPLES)

    def beside_the_earliest() -> Mask:
        picked = np.zeros(len(curve.order) + 1, bool)
        for times in curve.at(-1)[:, [_RISE, _FALL, _FOLD]].T:
            padded = np.pad(times, 1, constant_values=np.inf)
            rival = (times <= padded[:-2]) & (times <= padded[2:]) & (times < 1.2 * times.min())
            (index,) = np.nonzero(rival)
            index = index[np.argsort(times[index])[:4]]
            picked[index] = picked[index + 1] = True
        return picked[1:-1]

    curve.refine(beside_the_earliest)
    ends = curve.at(-1)
    rise, fall, fold = (Event(*ends[np.argmin(ends[:, k]), k : k + 2].tolist()) for k in (_RISE, _FALL, _FOLD))
    loss = max(rise, fall, key=lambda event: event.time_to_go)
    return Events(
        monotonicity_loss=loss if loss.time_to_go < fold.time_to_go else None,
        shock=fold if fold.time_to_go < np.inf else None,
        horizon=game.horizon,
        warnings=tuple(f"An earlier event may have been missed: {reason}." for reason in curve.doubts()),
    )
