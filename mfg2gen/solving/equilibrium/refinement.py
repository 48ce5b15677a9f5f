"""Fitting the mesh to a path: edges at its kinks, and intervals as wide as the error allows."""

from typing import NamedTuple

import numpy as np

from mfg2gen.analysis import unresolved
from mfg2gen.base.arrays import Array, Indices, Mask
from mfg2gen.kernels.declarations import Examination, Mark, Room, Suspect, address
from mfg2gen.programs.program import Section
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.code import NEWTON_STATES
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.games.mesh import AT_END, AT_START, LANES, Trajectory

MAX_KINKS, MAX_RAMPS = 150, 5000
"""Where controls meet their bounds more often, each kink is slight, and short intervals serve better than edges."""

_SMOOTH_ORDER, _KINKED_ORDER = 6, 3.5  # Of the error of an interval, where kinks have edges and where they have none.
_MARK, _SUSPECT = np.dtype(Mark), np.dtype(Suspect)
_AT_THE_EDGES = np.column_stack([AT_START, AT_END])


class Examiner:
    """This is the record with which the kernel examines meshes of up to so many intervals, with its memory."""

    def __init__(self, game: Game, intervals: int, most_kinks: int) -> None:
        suspects = Room.SUSPECTS * most_kinks
        self.edges = np.empty(Room.MAX_PIECES * intervals + LANES * suspects + 2)
        self._arrays = {
            "levels": LANES * game.slots.levels,
            "scratch": np.empty((2 * game.d + 1) * intervals + LANES * suspects),
            "marks": np.empty(intervals + 1, _MARK),
            "suspects": np.empty(suspects, _SUSPECT),
            "edges": self.edges,
        }
        self.record = Examination(
            most_kinks=most_kinks,
            order=_SMOOTH_ORDER if game.d <= NEWTON_STATES else _KINKED_ORDER,
            is_crowded=game.d > NEWTON_STATES,
            level_count=len(game.slots.levels),
            **{name: address(array) for name, array in self._arrays.items()},
        )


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
    calendar = engine.game.calendar
    most_kinks = MAX_RAMPS if engine.smoothing else MAX_KINKS + len(calendar.knots)
    examiner = Examiner(engine.game, len(path.y), seeks_kinks * most_kinks)
    record = examiner.record
    record.tolerance, record.may_merge, record.floors = tolerance, may_merge, address(engine.floors)
    record.knots, record.knot_count = address(calendar.knots), len(calendar.knots)
    record.dates, record.date_count = address(calendar.dates), len(calendar.dates)
    engine.kernels.examine_mesh(engine.record, path, record)
    edges, is_fine = examiner.edges[: record.edge_count].copy(), record.error <= 1
    if is_fine and record.is_aligned and (hides := with_unresolved_features(engine, path)).any():
        edges, is_fine = mesh.cut(path.edges, np.where(hides, 4, 1)), False
    return MeshEstimate(edges, is_fine, bool(record.is_aligned), record.error, record.worst)


def with_unresolved_features(engine: Engine, path: Trajectory) -> Mask:
    """Mark the intervals in which a narrow feature of the formulas may lie between the nodes."""

    def with_edges(inner: Array) -> Array:
        return np.concatenate([inner, inner @ _AT_THE_EDGES], axis=-1)

    def sample(slots: Indices) -> Array:
        return with_edges(engine.evaluate(Section.SUMS, path.times, path.y, slots))

    if not (watched := engine.game.unresolved_parts):
        return np.zeros(len(path.y), bool)
    return unresolved.suspects(engine.game.analysis, watched, with_edges(path.times) + engine.game.start, sample)
