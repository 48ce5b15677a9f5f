"""What the players do along a solved path, at any time. Where a control crossed a ramp, it now switches at once."""

import copy
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mfg2gen.analysis.controls import bounds, varies
from mfg2gen.base.arrays import Array, Indices, Mask
from mfg2gen.formulas.intervals import Interval
from mfg2gen.formulas.switches import epsilon_at
from mfg2gen.numerics.failures import Stalled
from mfg2gen.programs.program import POLICY, Section
from mfg2gen.solving.equilibrium.newton import corrected_controls
from mfg2gen.solving.equilibrium.smoothing import Narrowed
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.games.mesh import Trajectory
from mfg2gen.solving.games.passes import Given

IN_A_LAYER = 1e-4
"""A control is in a layer where the last narrowing changed it by this share of its range."""

WIDEST_LAYER = 0.02
"""In a layer that is wider than this part of the horizon, the players are all but indifferent, and the control
stays.
"""

_A_JUMP = 0.1  # Of the control's range.


def wanted_effects(game: Game) -> Indices:
    """Return the slots of the means, and then of the controls and the rates of the listed moves, each only once."""
    slots, listed = game.slots, game.network.listed
    controls, rates = slots.controls[listed], slots.rates[listed]
    return np.concatenate([slots.means, controls, rates[:0] if np.array_equal(controls, rates) else rates])


def effects(game: Game, found: Array) -> list[Array]:
    """Split the values of those slots, which lie along the last axis, into the controls, the rates and the means."""
    means, moves = len(game.slots.means), len(game.network.listed)
    return [found[..., means : means + moves], np.maximum(found[..., -moves:], 0), found[..., :means]]


class Strategy:
    """This is the best response to a trajectory."""

    def __init__(self, engine: Engine, path: Trajectory) -> None:
        self.engine, self.path = engine, path
        self.layers: list[Layer] = []

    @property
    def switches(self) -> Array:
        """These are the times at which a control jumps, other than the model's own dates."""
        return mesh.union([x.time for x in self.layers if x.start < x.time < x.end])

    @property
    def edges(self) -> Array:
        """These are those of a mesh that resolves the controls."""
        return np.union1d(self.path.edges, [time for x in self.layers for time in (x.start, x.time, x.end)])

    def at(self, t: Array) -> Array:
        """Return the controls, of shape (len(t), links)."""
        return self.engine.at_points(POLICY, t, self.path.at(t), self.engine.game.slots.controls)

    def on(self, edges: Array) -> Array:
        """Return the controls at the nodes of a mesh."""
        path = self.path.on(edges)
        return self.engine.evaluate(POLICY, path.times, path.y, self.engine.game.slots.controls)

    def for_a_pass(self, edges: Array, forwards: bool) -> Given:
        """Return what a pass needs to know of the strategy.

        Forwards, the path's own values are all that the rates need, unless they follow the shares.
        """
        return None if forwards and not self.engine.game.analysis.rates_follow_shares else self.path.on(edges)

    def with_effects(self, t: Array, y: Array) -> list[Array]:
        """Return the controls and the rates of the listed moves, and then the means, at these points of the path."""
        game = self.engine.game
        return effects(game, self.engine.at_points(POLICY, t, y, wanted_effects(game), self._given(t)))

    def _given(self, t: Array) -> Array | None:
        """Return the controls, unless they follow from the values."""
        return None


class Layer(NamedTuple):
    """This is a short stretch on which a control crosses its ramp.

    Within a layer, the control keeps to the line that it comes by, and then to the one that it leaves by.
    """

    link: int
    start: float
    time: float
    end: float
    before: np.polynomial.Polynomial
    after: np.polynomial.Polynomial
    is_a_crossing: bool
    """This says whether the smoothing has no effect on either side, so that no mixed arc begins or ends here."""


def _series_of_controls(engine: Engine, path: Trajectory) -> Array:
    return mesh.series_of(engine.evaluate(POLICY, path.times, path.y, engine.game.slots.controls))


class SharpStrategy(Strategy):
    """This is a strategy whose layers are switches.

    On a narrow ramp, round-off in the gain would decide the control. So it is interpolated from the nodes.
    """

    def __init__(self, engine: Engine, narrowed: Narrowed) -> None:
        super().__init__(engine, narrowed.path)
        path, wider = narrowed.path, narrowed.wider
        self._series = _series_of_controls(engine, path)
        with suppress(Stalled):  # The game may be too large for Newton's method.
            self._series = mesh.series_of(corrected_controls(engine, path))
        earlier = _series_of_controls(engine.smoothed(narrowed.wider_smoothing), wider)
        t = np.union1d(np.append(path.times, path.edges[[0, -1]]), wider.times)
        now = mesh.series_at(path.edges, self._series, t)
        changes = np.abs(now - mesh.series_at(wider.edges, earlier, t))
        is_changed = changes > IN_A_LAYER * np.abs(now).max(axis=0)
        self.layers = [
            x
            for link in np.flatnonzero(is_changed.any(axis=0)).tolist()
            for x in self._switches(link, t, is_changed[:, link], changes[:, link] == 0)
        ]

    @property
    def switches(self) -> Array:
        """These are the times at which a control jumps.

        A ramp may also have become so narrow that no node is on it. Then the control jumps at an edge.
        """
        edges = self.path.edges[1:-1]
        margin = epsilon_at(edges, Interval(0.0, self.path.edges[-1]))
        before, after = self.at(edges - margin), self.at(edges + margin)
        jumps = np.abs(after - before) > _A_JUMP * np.abs([before, after]).max(axis=(0, 1), initial=0)
        return np.union1d(super().switches, edges[jumps.any(axis=1)])

    def with_layers(self, layers: list[Layer]) -> "SharpStrategy":
        """Return the strategy in which only these layers are switches."""
        other = copy.copy(self)
        other.layers = layers
        return other

    def _switches(self, link: int, t: Array, is_changed: Mask, is_unmoved: Mask) -> list[Layer]:
        edges, horizon, series = self.path.edges, t[-1], self._series[:, link : link + 1]
        layers: list[list[float]] = []
        marks = np.flatnonzero(np.diff(is_changed, prepend=False, append=False))
        for first, stop in marks.reshape(-1, 2):
            start, end = t[first], t[stop - 1]
            start, end = max(0.0, start - (end - start) / 2), min(horizon, end + (end - start) / 2)
            while layers and start <= layers[-1][1]:
                start, end = min(start, layers[-1][0]), max(end, layers.pop()[1])
            layers.append([start, end])
        borders = np.concatenate([self.engine.game.calendar.dates, np.ravel(layers), [0, horizon]])

        def line(edge: float, reach: float) -> np.polynomial.Polynomial:
            """Return a line in the time since the edge, from what the control does beyond it."""
            beyond = (borders - edge) / reach
            reach *= min(1, beyond[beyond > 0].min() / 2)
            near, far = mesh.series_at(edges, series, np.array([edge, edge + reach]))[:, 0]
            return np.polynomial.Polynomial([near, (far - near) / reach], domain=[edge, edge + 1], window=[0, 1])

        found = []
        for start, end in (layer for layer in layers if 0 < layer[1] - layer[0] < WIDEST_LAYER * horizon):
            before = line(start, start - end) if start > 0 else line(end, end - start)
            after = line(end, end - start) if end < horizon else before
            within = np.union1d([start, end], edges[(edges > start) & (edges < end)])
            values = mesh.series_at(edges, series, mesh.times_of(within).ravel()).reshape(-1, mesh.LANES)
            total, time = np.diff(within) @ values @ mesh.WEIGHTS, (start + end) / 2
            for _ in range(3):  # The switch comes when it leaves the integral of the control as it was.
                sharp = before((start + time) / 2) * (time - start) + after((time + end) / 2) * (end - time)
                drop = before(time) - after(time)
                time = float(np.clip(time + (total - sharp) / drop, start, end)) if drop else start
            if start < time < end or before is after or not start:  # Otherwise it is a swell, and no switch.
                sides = (np.searchsorted(t, [start, end]) - [1, 0]).clip(0, len(t) - 1)
                found.append(Layer(link, start, time, end, before, after, bool(is_unmoved[sides].all())))
        return found

    def on(self, edges: Array) -> Array:
        return mesh.in_lanes(self.at(mesh.times_of(edges).ravel()))

    def for_a_pass(self, edges: Array, forwards: bool) -> Given:
        return self.on(edges)

    def _given(self, t: Array) -> Array:
        return self.at(t)

    def at(self, t: Array) -> Array:
        controls, analysis = mesh.series_at(self.path.edges, self._series, t), self.engine.game.analysis
        for link, start, time, end, before, after, _ in self.layers:
            inside = (t >= start) & (t <= end)
            controls[inside, link] = np.where(t[inside] < time, before(t[inside]), after(t[inside]))
        at = t if any(varies(bound) for problems in analysis.program.problems for bound in problems.bounds) else t[:1]
        at = at + self.engine.game.start
        low, high = bounds(analysis, analysis.slots_at(np.ones((len(at), self.engine.d)), at, Section.SUMS), at)
        return np.asarray(controls.clip(low.T, high.T))
