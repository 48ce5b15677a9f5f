"""Fitting the mesh to a path: edges at its kinks, and intervals as wide as the error allows."""

from typing import NamedTuple

import numpy as np

from mfg2gen.analysis import unresolved
from mfg2gen.base.arrays import Array, Indices, Mask
from mfg2gen.kernels.declarations import Mark, Suspect
from mfg2gen.programs.program import Section
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.mesh import AT_END, AT_START, LANES, Trajectory

MAX_KINKS, MAX_RAMPS = 150, 5000
"""Where controls meet their bounds more often, each kink is slight, and short intervals serve better than edges."""

FEW_KINKS = 8
"""So many more kinks than intervals may still be the two ends of true ramps."""

_MARK, _SUSPECT = np.dtype(Mark), np.dtype(Suspect)
_AT_THE_EDGES = np.column_stack([AT_START, AT_END])


def kinks(engine: Engine, path: Trajectory) -> Array:
    """Return the times at which a level passes 0; or none, if they are too many."""
    most = MAX_RAMPS if engine.smoothing else MAX_KINKS + len(engine.game.calendar.knots)
    levels, suspects = LANES * engine.game.slots.levels, np.empty(8 * most, _SUSPECT)
    suspects = suspects[: engine.kernels.suspects(engine.record, path, levels, most, suspects)]
    found = np.empty(LANES * len(suspects))
    found = found[: engine.kernels.zeros(suspects, found)]
    return np.sort(found[(found > 0) & (found < path.edges[-1])])


class MeshEstimate(NamedTuple):
    edges: Array
    """This is a better mesh."""
    is_fine: bool
    """This says whether the old one meets the tolerance."""
    is_aligned: bool
    """This says whether it has an edge at each kink that matters."""
    error: float
    worst: float
    """These are the largest error, in tolerances, and its time."""


def examine(
    engine: Engine, path: Trajectory, tolerance: float, may_merge: bool, seeks_kinks: bool = True
) -> MeshEstimate:
    game, kernels = engine.game, engine.kernels
    error, marks = np.empty(len(path.y)), np.empty(len(path.edges), _MARK)
    kernels.errors(path, path.scales(engine.floors), game.calendar.dates, error)
    error /= tolerance
    found = kinks(engine, path) if seeks_kinks else np.zeros(0)
    # Where a control rests at the foot of its ramp, the polynomials graze it several times in each interval.
    # Edges there would only breed more such kinks.
    has_ramps = bool(engine.smoothing) and len(found) <= len(path.y) + FEW_KINKS
    new = found[: kernels.place_kinks(path, error, found, game.calendar.knots, tolerance, has_ramps, marks)]
    worst = error.argmax()
    is_fine = bool(error[worst] <= 1)
    if is_fine and not len(new) and (hides := _with_unresolved_features(engine, path)).any():
        marks["pieces"][:-1][hides], is_fine = 4, False
    better = np.empty(marks["pieces"].sum())
    better = mesh.union(better[: kernels.redraw(path, error, marks, may_merge, better)], new)
    return MeshEstimate(better, is_fine, not len(new), float(error[worst]), float(path.edges[worst]))


def _with_unresolved_features(engine: Engine, path: Trajectory) -> Mask:
    def with_edges(inner: Array) -> Array:
        return np.concatenate([inner, inner @ _AT_THE_EDGES], axis=-1)

    def sample(slots: Indices) -> Array:
        return with_edges(engine.evaluate(Section.SUMS, path.times, path.y, slots))

    if not (watched := engine.game.unresolved_parts):
        return np.zeros(len(path.y), bool)
    return unresolved.suspects(engine.game.analysis, watched, with_edges(path.times) + engine.game.start, sample)
