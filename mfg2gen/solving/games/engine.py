"""The kernels at work on one game. An Engine has memory of its own, and so belongs to one thread."""

import ctypes
import math
from functools import cache
from typing import NoReturn

import numpy as np

from mfg2gen.base import progress, resources
from mfg2gen.base.arrays import Array, Indices, aligned
from mfg2gen.base.lazy import cached_property
from mfg2gen.kernels import declarations
from mfg2gen.kernels.declarations import NARROWEST, SOONEST, address
from mfg2gen.numerics.failures import OutOfBudget, Stalled
from mfg2gen.programs.program import DRIFT, POLICY, Section
from mfg2gen.programs.smoothing import FULLEST, POLE_INSET
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.code import SECTIONS
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.games.mesh import LANES, Trajectory
from mfg2gen.solving.games.passes import Given, Sweeper

MAX_INTERVALS = 200_000

NEWTON_STATES, NEWTON_DOUBLES = 64, 2**29
"""Newton's method on the whole path has a matrix for each interval, which at worst is dense."""

CALL = 20
"""The work of a call from Python, in intervals."""

_SLOTS_BETWEEN_PAUSES = 2_000_000  # A few hundredths of a second, after which Ctrl-C is heard.
_COPIES = 100  # Of a trajectory, that an iteration may hold.
_EXPENSIVE = 2e5  # Work times size.
_ITERATIONS = 3  # That an easy interval takes.
_OFTEN = 8  # Cuts.


class NotFinite(Stalled):
    """A formula has no value where the path goes. The text is a whole message, with its advice."""


class TooLarge(Stalled):
    """The mesh that the path needs does not fit in memory."""


def fits_newton(d: int, intervals: int) -> bool:
    doubles = intervals * (2 * d * LANES) ** 2
    return d <= NEWTON_STATES and doubles <= NEWTON_DOUBLES and resources.fits(2 * doubles)


@cache
def _mask(sections: Section) -> int:
    return sum(1 << SECTIONS[name] for name in sections)


class Engine:
    def __init__(self, game: Game, theta0: Array) -> None:
        code, slots, d = game.code, game.slots, game.d
        self.game, self.d, self.theta0 = game, d, np.array(theta0, float)
        self.kernels, self.tools = code.kernels, code.tools
        self.slots, self._tangents = aligned(code.size, LANES), aligned(code.size, LANES)
        self.anchor, self.floors = theta0.copy(), np.full(d, 1 / d)
        self._p = game.parameters.block()
        self._matrix = np.zeros(code.largest_joint * (code.largest_joint + 2) + 1)
        self._scratch = np.zeros((2 * d, LANES))
        self._final_values = np.zeros(0) if game.final_values is None else np.array(game.final_values, float)
        self._cuts = 0
        self.mild_smoothing = 1.0
        """The most at which a control with a price stays idle where nothing is to be gained."""
        self.is_costless = False
        """Whether nobody pays anything unless the costs are smoothed."""
        self.size = (d + len(slots.rates)) / 3
        """What the time of a unit of work is in proportion to. For a chain it is the number of states."""
        self.work, self.budget = 0.0, math.inf
        """What the engine has done, in easy intervals that a sweep has crossed; and how much it may do."""
        self.record = declarations.Engine(
            frame=declarations.Frame(*map(address, (self.slots, self._tangents, self._p))),
            run_loop=code.run_loop,
            instructions=ctypes.addressof(code.instructions),
            starts=tuple(code.starts),
            states=d,
            links=len(slots.rates),
            drift=LANES * code.drift[0],
            leaving=LANES * code.extra.leaving[0],
            theta=LANES * code.extra.theta[0],
            gains=LANES * slots.gains[0],
            gain_steps=len(game.program.gain_steps),
            discount=game.analysis.discount,
            coupling=1,
            anchor=address(self.anchor),
            confines=game.analysis.has_poles,
            is_on_the_simplex=bool(theta0.min() >= 0 and theta0.sum() <= 1 + d * math.ulp(1)),
            rates_follow_shares=game.analysis.rates_follow_shares,
            matrix=address(self._matrix),
            scratch=address(self._scratch),
            start=game.start,
            horizon=game.horizon,
            first_shares=address(self.theta0),
            final_values=address(self._final_values),
            **code.tables,
            values=LANES * slots.values[0],
            shares=LANES * slots.shares[0],
            couplings=LANES * slots.couplings[0],
            efforts=LANES * slots.efforts[0],
            controls=LANES * slots.controls[0],
        )
        self.see_shares_within(POLE_INSET, FULLEST)

    def for_game(self, game: Game) -> "Engine":
        """Return an engine for the same model at another horizon, with this one's smoothing, floors and budget."""
        other = Engine(game, self.theta0)
        other.slots[...], other.floors[...], other.smoothing = self.slots, self.floors, self.smoothing
        other.work, other.budget = self.work, self.budget
        return other

    def for_untaxed_game(self) -> "Engine":
        """Return, for a planner's game, an engine for the players' own, with the same smoothing."""
        assert self.game.untaxed is not None
        other, stiffness = Engine(self.game.untaxed, self.theta0), self.game.untaxed.program.stiffness
        other.slots[stiffness], other.smoothing = self.slots[stiffness], self.smoothing
        return other

    def see_shares_within(self, least: float, most: float) -> None:
        """In the formulas that may have a pole."""
        self.record.frame.least, self.record.frame.most = least, most

    @property
    def smoothing(self) -> float:
        return float(self.record.frame.smoothing)

    @smoothing.setter
    def smoothing(self, value: float) -> None:
        self.record.frame.smoothing = value

    def set_parameter(self, place: int, value: float) -> None:
        """For a curve of games. What was read off the formulas at the game's own value is not read again."""
        if self._p[place] != value:
            self._p[place], anywhere = value, np.zeros((1, 2 * self.d))
            self.record.discount = self.at_points(Section.DISCOUNT, np.zeros(1), anywhere, self.game.slots.discount)[
                0, 0
            ]

    def spend(self, intervals: float) -> None:
        """Count this work, and raise OutOfBudget if it is too much. Unlike a clock, the count is reproducible."""
        self.work += intervals
        if self.work > self.budget:
            raise OutOfBudget("it did not converge within the work that was allowed")

    def is_expensive(self, work: float) -> bool:
        """Tell whether so much work is worth saving. It then takes about a third of a second, or more."""
        return work * self.size > _EXPENSIVE

    # Evaluating

    def evaluate(
        self, sections: Section, times: Array, y: Array, wanted: Indices, controls: Array | None = None
    ) -> Array:
        """The wanted slots, of shape (intervals, len(wanted), LANES)."""
        return self.differentiate(sections, times, y, wanted, None, controls)[0]

    def differentiate(
        self,
        sections: Section,
        times: Array,
        y: Array,
        wanted: Indices,
        directions: Array | None,
        controls: Array | None = None,
    ) -> tuple[Array, Array]:
        """The same, and their changes, along some directions. Each direction has rows for U, θ and the coupling."""
        ways = 0 if directions is None else len(directions)
        results, changes = np.empty((len(y), len(wanted), LANES)), np.empty((len(y), ways, len(wanted), LANES))
        mask, offsets = _mask(sections), np.ascontiguousarray(LANES * wanted, np.intp)
        times, y = np.ascontiguousarray(times, float), np.ascontiguousarray(y, float)
        step = max(1, _SLOTS_BETWEEN_PAUSES // (len(self.slots) * (1 + ways)))
        for part in (slice(k, k + step) for k in range(0, len(y) * bool(len(wanted)), step)):
            progress.check_for_stop()
            given = None if controls is None else np.ascontiguousarray(controls[part])
            self.kernels.evaluate(
                self.record, mask, times[part], y[part], given, offsets, results[part], directions, changes[part]
            )
        return results, changes

    def at_points(self, sections: Section, t: Array, y: Array, wanted: Indices, controls: Array | None = None) -> Array:
        """For arrays with a row for each point."""
        results, offsets = np.empty((len(t), len(wanted))), np.ascontiguousarray(LANES * wanted, np.intp)
        t, y = np.ascontiguousarray(t, float), np.ascontiguousarray(y, float)
        step = LANES * max(1, _SLOTS_BETWEEN_PAUSES // len(self.slots))
        for part in (slice(k, k + step) for k in range(0, len(t) * bool(len(wanted)), step)):
            progress.check_for_stop()
            given = None if controls is None else np.ascontiguousarray(controls[part], float)
            self.kernels.evaluate_points(self.record, _mask(sections), t[part], y[part], given, offsets, results[part])
        return results

    def running_costs(self, path: Trajectory, controls: Array) -> Array:
        """Return each state's cost at the nodes of a path, under these controls."""
        wanted = np.concatenate([self.game.slots.couplings, self.game.slots.efforts])
        costs = self.evaluate(DRIFT, path.times, path.y, wanted, controls)
        return np.asarray(costs[:, : self.d] + costs[:, self.d :])

    def terminal(self, theta: Array) -> Array:
        """For one θ, or a row for each of several."""
        if self.game.final_values is not None:
            return np.broadcast_to(self.game.final_values, theta.shape)
        rows = np.atleast_2d(theta)
        times = np.full(len(rows), self.game.horizon)
        return self.at_points(Section.TERMINAL, times, np.hstack([rows, rows]), self.game.slots.terminal).reshape(
            theta.shape
        )

    # Sweeping

    @cached_property
    def _sweepers(self) -> list[Sweeper]:
        """Return the backward one and the forward one. If rates follow the shares, taxes follow the values."""
        game = self.game
        is_coupled = game.analysis.rates_follow_shares and self.d <= NEWTON_STATES
        return [
            Sweeper(game.code.layouts, self.floors, forwards=False, has_jacobian=is_coupled and bool(game.untaxed)),
            Sweeper(game.code.layouts, self.floors, forwards=True, has_jacobian=is_coupled),
        ]

    def sweep(self, path: Trajectory, forwards: bool, tolerance: float, controls: Given = None) -> Trajectory:
        """Solve for θ or for U, in place. An interval that resists is cut, and the result then has a new mesh."""
        done, last_cut, most = 0, -1, max(1, _SLOTS_BETWEEN_PAUSES // (10 * len(self.slots)))
        while True:
            record, count, goal = self._sweepers[forwards].record(path.edges, tolerance, controls), len(path.y), done
            while done == goal < count:
                progress.check_for_stop()
                goal, done = done + most, self.kernels.sweep(self.record, record, path, done, most)
            self.spend(CALL + record.iterations / _ITERATIONS)
            if done < 0:
                self._require_finite("terminal cost", path.ends[-1, : self.d], self.game.horizon)
            if done == count:
                return path
            n = done if forwards else count - 1 - done
            self._explain(path, n, controls)
            edges = self._cut_for_a_sweep(path.edges, n, forwards, is_new=done > last_cut)
            if isinstance(controls, Trajectory):
                controls = controls.on(edges)
            elif controls is not None:
                controls = mesh.in_lanes(
                    mesh.series_at(path.edges, mesh.series_of(controls), mesh.times_of(edges).ravel())
                )
            own = slice(self.d, None) if forwards else slice(self.d)
            inflow, path, last_cut = path.ends[n if forwards else n + 1, own], path.on(edges), done
            path.ends[done if forwards else -1 - done, own] = inflow

    def _cut_for_a_sweep(self, edges: Array, n: int, forwards: bool, is_new: bool) -> Array:
        """The n-th interval in four. Once that happens often, so are all that lie ahead and are as wide."""
        widths = np.diff(edges)
        pieces, ahead = np.ones(len(widths), np.intp), slice(n, None) if forwards else slice(n + 1)
        self._cuts += is_new
        if self._cuts % _OFTEN == 0 and is_new:
            pieces[ahead][widths[ahead] > widths[n] / 2] = 2
        pieces[n] = 4
        if not widths[n] > max(NARROWEST * edges[n + 1], SOONEST * edges[-1]):
            name = "shares" if forwards else "values"
            raise NotFinite(
                f"The {name} change without bound near t = {edges[n]:.6g}. Look for a cost or a rate that is infinite "
                "there, or for a cost without a minimum, and cap it with sp.Min or `bounds`."
            )
        self.require_room(int(pieces.sum()))
        return mesh.cut(edges, pieces)

    def require_room(self, intervals: int) -> None:
        if intervals > MAX_INTERVALS:
            raise TooLarge(f"the path needs more than {MAX_INTERVALS:,} intervals of time")
        if not resources.fits(intervals * LANES * (_COPIES * self.d + 3 * self.record.links)):
            raise TooLarge(
                f"the path needs {intervals:,} intervals of time, which do not fit in the "
                f"{resources.memory() / 1e9:.3g} GB of memory"
            )

    def _explain(self, path: Trajectory, n: int, controls: Given) -> None:
        """Raise NotFinite if the formulas fail just where the sweep stands, which no shorter interval can mend."""
        if path.widths[n] > 1e-6 * self.game.horizon:
            return
        part, slots = slice(n, n + 1), self.game.slots
        if isinstance(controls, Trajectory):
            controls = self.evaluate(POLICY, path.times[part], controls.y[part], slots.controls)
        elif controls is not None:
            controls = controls[part]
        for wanted, words in (
            (slots.couplings, "cost"),
            (slots.controls, "optimal control"),
            (slots.rates, "rate"),
            (slots.efforts, "cost"),
        ):
            found = self.evaluate(DRIFT, path.times[part], path.y[part], wanted, controls)
            self._require_finite(words, np.abs(found[0]).max(axis=1), float(path.edges[n]))

    def _require_finite(self, words: str, values: Array, time: float) -> None:
        for k in np.flatnonzero(~np.isfinite(values))[:1]:
            self._not_finite(words, int(k), time)

    def _not_finite(self, words: str, k: int, time: float) -> NoReturn:
        network = self.game.network
        place = network.state(k) if "cost" in words else network.move(k)
        fix = "Check that it is defined for all shares that the path may take."
        if "control" in words:
            fix = "The cost may have no minimum there: give finite `bounds`, or a cost that is smooth and grows faster."
        raise NotFinite(f"The {words} of {place} is not finite at t = {time:.6g}. {fix}")
