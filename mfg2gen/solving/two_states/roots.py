"""The characteristics that start from given shares: the equilibria."""

import math
from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array, Indices, Mask
from mfg2gen.base.progress import check_for_stop
from mfg2gen.kernels.declarations import CLOSE, Findings, Focus, Wanted
from mfg2gen.solving.two_states.columns import GAIN, POTENTIAL, SHARE, VALUE
from mfg2gen.solving.two_states.curve import Curve
from mfg2gen.solving.two_states.flow import LineFlow

_BLOCK_STATES = 3e5  # Paths times checkpoints, in one pass.


class Roots(NamedTuple):
    """This has one entry for each equilibrium, ordered by starting share, and then by potential or else by ζ(T)."""

    target: Indices
    paths: Array
    """The axes are the root, the checkpoint and the column.

    Unless whole paths are wanted, it has only two checkpoints.
    """
    warnings: list[str]


def find(curve: Curve, checkpoint: int, targets: Array, wanted: int) -> Roots:
    """Return all paths with ζ in the ascending `targets` at the checkpoint. It refines `curve` as it needs."""
    flow, findings, whole = curve.flow, Findings(on_a_fold=math.nan), wanted == Wanted.WHOLE_PATHS
    curve.refine(Focus.AT_FOLDS, targets, checkpoint)
    counts = np.zeros(len(targets), np.intp)
    flow.kernels.brackets(flow.path_settings, curve.record, targets, checkpoint, counts, None, None)
    ends, has_rivals = counts.cumsum(), counts.max() > 1
    link, target = np.empty((2, ends[-1]), np.intp)
    flow.kernels.brackets(flow.path_settings, curve.record, targets, checkpoint, ends - counts, link, target)

    def close_in(part: slice, wanted: int) -> Array:
        found = np.empty((len(link[part]), checkpoint + 1 if wanted == Wanted.WHOLE_PATHS else 2, flow.width))
        brackets = targets, checkpoint, link[part], target[part]
        flow.kernels.close_in(flow.path_settings, check_for_stop, curve.record, *brackets, wanted, found, findings)
        return found

    if flow.path_settings.potentials or not (whole or has_rivals) or not len(link):
        paths = close_in(slice(None), wanted)
    else:
        blocks, size = [], max(1, int(_BLOCK_STATES / (checkpoint + 1)))
        for part in (slice(lo, lo + size) for lo in range(0, len(link), size)):
            found, is_ranked = close_in(part, Wanted.WHOLE_PATHS), whole | (counts[target[part]] > 1)
            found[is_ranked] = flow.valued(found[is_ranked], curve.taus[: checkpoint + 1])
            blocks.append(found if whole else found[:, [0, -1]])
        paths = np.concatenate(blocks)

    warnings = curve.warnings(checkpoint, targets)
    if findings.has_failed:
        warnings.append("some characteristics could not be followed")
    if findings.meets_a_pole:
        warnings.append(f"some paths run into an end where the model is infinite, and it is held {flow.inset:g} inside")
    if findings.widest**2 > flow.path_settings.noise:
        warnings.append(f"a root was interpolated between two characteristics that are {findings.widest:.0e} apart")
    if not math.isnan(findings.on_a_fold):
        warnings.append(f"some equilibria from ζ₀ = {findings.on_a_fold:.9g} are too close to be told apart")
    if has_rivals or findings.has_failed:
        (kept,) = np.nonzero(~_is_repeated(flow, target, paths) & ~np.isnan(paths[:, -1, SHARE]))
        rank = paths[kept, 0, SHARE] if flow.game.no_potential else paths[kept, -1, POTENTIAL]
        kept = kept[np.lexsort((rank, target[kept]))]
        target, paths = target[kept], paths[kept]
    return Roots(target, paths, warnings)


def _is_repeated(flow: LineFlow, target: Indices, paths: Array) -> Mask:
    """Mark the roots that repeat the one before.

    Round-off can make one root of several, where the curve runs along a target.
    """
    is_repeated, (later,) = np.zeros(len(target), bool), np.nonzero(target[1:] == target[:-1])
    changes = np.abs(paths[later + 1] - paths[later])[..., [SHARE, GAIN, VALUE, POTENTIAL]]
    is_repeated[later + 1] = (changes <= 10 * CLOSE * np.array([1, *[flow.scale] * 3])).all(axis=(1, 2))
    return is_repeated
