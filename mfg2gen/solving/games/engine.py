"""The kernels at work on one game.

The equations that an Engine evaluates never change. For another smoothing, coupling or parameter, ask it for a variant.
An engine and its variants share their scratch memory, and so belong to one thread.
"""

import copy
import ctypes
import math
from functools import cache
from typing import Any

import numpy as np

from mfg2gen.base import progress, resources
from mfg2gen.base.arrays import Array, Indices, aligned
from mfg2gen.kernels import declarations
from mfg2gen.kernels.declarations import NARROWEST, SOONEST, address
from mfg2gen.numerics.failures import OutOfBudget, Stalled
from mfg2gen.numerics.work import Work
from mfg2gen.programs.program import DRIFT, POLICY, Section
from mfg2gen.programs.smoothing import FULLEST, POLE_INSET
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.code import NEWTON_STATES, SECTIONS
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.games.mesh import LANES, Trajectory
from mfg2gen.solving.games.passes import Accuracy, Believed, Given, Passes

MAX_INTERVALS = 200_000

NEWTON_DOUBLES = 2**29
"""Newton's method on the whole path has a matrix for each interval, which at worst is dense."""

CALL = 20
"""This is the work of a call from Python, in intervals."""

_SLOTS_BETWEEN_PAUSES = 2_000_000  # A few hundredths of a second, after which Ctrl-C is heard.
_COPIES = 100  # Of a trajectory, that an iteration may hold.
_EXPENSIVE = 2e5  # Work times size.
_FOR_A_THREAD = 2**18  # Doubles in a path.
_ITERATIONS = 3  # That an easy interval takes.
_OFTEN = 8  # Cuts.
_SHORT = 1 / 200  # Of the horizon. An interval that still resists scalar factors gets block factors, however dear.
_INSTANT = 1e-6  # An interval this short, relative to the horizon, counts as one point.


class NotFinite(Stalled):
    """A formula has no value where the path goes. The text is a whole message, with its advice."""


class TooLarge(Stalled):
    """The mesh that the path needs does not fit in memory."""


def may_be_mended(failure: Stalled) -> bool:
    """Tell whether a better guess could help, since neither the work nor the memory has run out."""
    return not isinstance(failure, OutOfBudget | TooLarge)


def fits_newton(d: int, intervals: int) -> bool:
    doubles = intervals * (2 * d * LANES) ** 2
    return d <= NEWTON_STATES and doubles <= NEWTON_DOUBLES and resources.fits(2 * doubles)


@cache
def _mask(sections: Section) -> int:
    return sum(1 << SECTIONS[name] for name in sections)


class Engine:
    """This evaluates and integrates the equations of one game from one start."""

    def __init__(self, game: Game, theta0: Array, work: Work | None = None) -> None:
        code, slots, d = game.code, game.slots, game.d
        self.game, self.d, self.theta0 = game, d, np.array(theta0, float)
        self.kernels, self.tools = code.kernels, code.tools
        self.slots, self._tangents = aligned(code.size, LANES), aligned(code.size, LANES)
        self._anchor, self.floors = self.theta0, np.full(d, 1 / d)
        """Below its floor, the error of a share is not relative. The floors adapt to the path, as a mesh does."""
        self._p = game.parameters.block()
        self._matrix = np.zeros(code.largest_joint * (code.largest_joint + 2) + 1)
        self._scratch = np.zeros((2 * d, LANES))
        self._final_values = np.zeros(0) if game.final_values is None else np.array(game.final_values, float)
        self._passes = Passes(game)
        # Where a crowd makes moving dear, controls that felt the true shares would drain an empty place without bound.
        self._keeps_to_the_belief = d > NEWTON_STATES and game.analysis.controls_follow_shares and not code.aggregates
        self.mild_smoothing = 1.0
        """This is the most at which a control with a price stays idle where nothing is to be gained."""
        self.is_costless = False
        """This says whether nobody pays anything unless the costs are smoothed."""
        self.size = (d + len(slots.rates)) / 3
        """This is what the time of a unit of work is in proportion to. For a chain it is the number of states."""
        self.work = work or Work()
        """Its unit is an easy interval that a pass has crossed."""
        self.record = declarations.Engine(
            frame=declarations.Frame(*map(address, (self.slots, self._tangents, self._p))),
            run_loop=code.run_loop,
            instructions=ctypes.addressof(code.instructions),
            starts=tuple(code.starts),
            states=d,
            links=len(slots.rates),
            drift=LANES * code.drift[0],
            theta=LANES * code.extra.theta[0],
            gains=LANES * slots.gains[0],
            gain_steps=len(game.program.gain_steps),
            discount=game.analysis.discount,
            coupling=1,
            anchor=address(self._anchor),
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
        self.record.frame.least, self.record.frame.most = POLE_INSET, FULLEST

    @property
    def smoothing(self) -> float:
        """This is the width of the ramps that stand for steps, or 0 if the game has none."""
        return float(self.record.frame.smoothing)

    @property
    def coupling(self) -> float:
        """The formulas see coupling × θ + (1 − coupling) × anchor in the place of θ."""
        return float(self.record.coupling)

    # Variants

    def _variant(self, **attributes: Any) -> "Engine":
        other = copy.copy(self)
        vars(other).update(attributes, record=declarations.Engine.from_buffer_copy(self.record))
        return other

    def smoothed(self, smoothing: float) -> "Engine":
        """Return the variant whose ramps have this width."""
        other = self._variant()
        other.record.frame.smoothing = smoothing
        return other

    def coupled(self, coupling: float, anchor: Array | None = None) -> "Engine":
        """Return the variant with this coupling. The first anchor is the start."""
        other = self._variant(_anchor=self._anchor if anchor is None else np.array(anchor, float))
        other.record.coupling, other.record.anchor = coupling, address(other._anchor)
        return other

    def seeing(self, least: float, most: float, confines: bool | None = None) -> "Engine":
        """Return the variant whose formulas with poles see shares within these limits.

        `confines` says whether all the formulas see shares on the simplex only.
        """
        other = self._variant()
        other.record.frame.least, other.record.frame.most = least, most
        other.record.confines = self.record.confines if confines is None else confines
        return other

    def with_stiffness(self, stiffness: Array | float) -> "Engine":
        """Return the variant in which the linear costs have this curvature per unit of smoothing."""
        if not len(places := self.game.program.stiffness):
            return self
        other = self._variant(slots=aligned(*self.slots.shape))
        other.slots[...], other.record.frame.slots = self.slots, address(other.slots)
        other.slots[places] = np.reshape(stiffness, (-1, 1))
        return other

    @property
    def stiffness(self) -> Array:
        """This is the curvature of each cost that may be linear."""
        return np.asarray(self.slots[self.game.program.stiffness, 0])

    def believing(self, aggregates: Array) -> "Engine":
        """Return the variant that evaluates its formulas at these aggregates, of shape (aggregates, LANES)."""
        other = self._variant(_believed=aggregates)
        other.record.believed = address(aggregates)
        return other

    def with_parameter(self, place: int, value: float) -> "Engine":
        """Return the variant with another value of one parameter. The analysis of the game is not repeated."""
        other, anywhere = self._variant(_p=self._p.copy()), np.zeros((1, 2 * self.d))
        other._p[place], other.record.frame.p = value, address(other._p)
        other.record.discount = other.at_points(
            Section.DISCOUNT, np.zeros(1), anywhere, self.game.slots.discount
        ).item()
        return other

    def for_an_attempt(self, limit: float) -> "Engine":
        """Return the variant that may do so much work, and whose floors are its own."""
        return self._variant(work=self.work.part(limit), floors=self.floors.copy())

    def for_game(self, game: Game) -> "Engine":
        """Return an engine for the same model at another horizon, with this one's smoothing, floors and work."""
        other = Engine(game, self.theta0, self.work)
        other.floors = self.floors
        return other.with_stiffness(self.stiffness).smoothed(self.smoothing)

    def beside(self) -> "Engine":
        """Return an engine for the same equations that another thread may use. A small game has no need of one."""
        if self.d <= NEWTON_STATES:
            return self
        other = self.for_game(self.game)
        other.work = Work()
        return other

    def is_worth_a_thread(self, path: Trajectory) -> bool:
        """Tell whether a pass over this path takes far longer than starting a thread does."""
        return self.d > NEWTON_STATES and path.y.size > _FOR_A_THREAD

    def for_untaxed_game(self) -> "Engine":
        """Return, for a planner's game, an engine for the players' own, with the same smoothing."""
        assert self.game.untaxed is not None
        return Engine(self.game.untaxed, self.theta0).with_stiffness(self.stiffness).smoothed(self.smoothing)

    def is_expensive(self, work: float) -> bool:
        """Tell whether so much work is worth saving. It then takes about a third of a second, or more."""
        return work * self.size > _EXPENSIVE

    # Evaluating

    def evaluate(
        self, sections: Section, times: Array, y: Array, wanted: Indices, controls: Array | None = None
    ) -> Array:
        """Return the wanted slots, of shape (intervals, len(wanted), LANES)."""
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
        """Return the same, and their changes, along some directions.

        Each direction has rows for U, θ and the coupling.
        """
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
        """Evaluate the wanted slots for arrays with a row for each point."""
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
        """Return the terminal cost for one θ, or for a row of each of several."""
        if self.game.final_values is not None:
            return np.broadcast_to(self.game.final_values, theta.shape)
        rows = np.atleast_2d(theta)
        times = np.full(len(rows), self.game.horizon)
        return self.at_points(Section.TERMINAL, times, np.hstack([rows, rows]), self.game.slots.terminal).reshape(
            theta.shape
        )

    # Passes

    def integrate(self, path: Trajectory, forwards: bool, tolerance: float, controls: Given = None) -> Trajectory:
        """Solve for θ or for U, in place. An interval that resists is cut, and the result then has a new mesh."""
        return self._integrate(path, forwards, Accuracy(tolerance), controls)[0]

    def respond(
        self, path: Trajectory, accuracy: Accuracy, believed: Believed | None = None, near: Trajectory | None = None
    ) -> tuple[Trajectory, float]:
        """Solve for U and then for θ, in place. Return the path, and the largest relative error that a pass left.

        The shares are sought from those of `near`, if it has the same mesh.
        """
        path, in_values = self._integrate(path, False, accuracy, believed)
        policy = path.copy() if self._keeps_to_the_belief else None
        if near is not None and near.edges is path.edges:
            path.theta[...] = near.theta
        path, in_shares = self._integrate(path, True, accuracy, policy)
        return path, max(in_values, in_shares)

    def _integrate(
        self, path: Trajectory, forwards: bool, accuracy: Accuracy, controls: Given
    ) -> tuple[Trajectory, float]:
        done, last_cut, left, most = 0, -1, 0.0, max(1, _SLOTS_BETWEEN_PAUSES // (10 * len(self.slots)))
        while True:
            record = self._passes.record(forwards, path.edges, accuracy, controls, self.floors)
            count, goal = len(path.y), done
            while done == goal < count:
                progress.check_for_stop()
                goal, done = done + most, self.kernels.integrate(self.record, record, path, done, most)
            self.work.spend(CALL + record.iterations / _ITERATIONS)
            if done < 0:
                self._require_finite("terminal cost", path.ends[-1, : self.d], self.game.horizon)
            left = max(left, record.left)
            if done == count:
                return path, left
            n = done if forwards else count - 1 - done
            if path.widths[n] < _SHORT * self.game.horizon and self._passes.take_the_last_resort():
                continue
            self._explain(path, n, controls)
            edges = self._cut_for_a_pass(path.edges, n, forwards, is_new=done > last_cut)
            if isinstance(controls, Trajectory):
                controls = controls.on(edges)
            elif isinstance(controls, Believed):
                controls = controls.moved(path.edges, edges)
            elif controls is not None:
                controls = mesh.moved(controls, path.edges, edges)
            own = slice(self.d, None) if forwards else slice(self.d)
            inflow, path, last_cut = path.ends[n if forwards else n + 1, own], path.on(edges), done
            path.ends[done if forwards else -1 - done, own] = inflow

    def _cut_for_a_pass(self, edges: Array, n: int, forwards: bool, is_new: bool) -> Array:
        """Cut the n-th interval. Once that happens often, so are all that lie ahead and are as wide."""
        widths = np.diff(edges)
        pieces, ahead = np.ones(len(widths), np.intp), slice(n, None) if forwards else slice(n + 1)
        self._passes.cuts += is_new
        if self._passes.cuts % _OFTEN == 0 and is_new:
            pieces[ahead][widths[ahead] > widths[n] / 2] = 2
        pieces[n] = 4 if self.d <= NEWTON_STATES else 2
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
        """Raise NotFinite if the formulas fail just where the pass stands, which no shorter interval can mend."""
        if path.widths[n] > _INSTANT * self.game.horizon:
            return
        part, slots = slice(n, n + 1), self.game.slots
        if isinstance(controls, Trajectory):
            controls = self.evaluate(POLICY, path.times[part], controls.y[part], slots.controls)
        else:
            controls = controls[part] if isinstance(controls, np.ndarray) else None
        for wanted, words in (
            (slots.couplings, "cost"),
            (slots.controls, "optimal control"),
            (slots.rates, "rate"),
            (slots.efforts, "cost"),
        ):
            found = self.evaluate(DRIFT, path.times[part], path.y[part], wanted, controls)
            self._require_finite(words, np.abs(found[0]).max(axis=1), float(path.edges[n]))

    def _require_finite(self, words: str, values: Array, time: float) -> None:
        if np.isfinite(values).all():
            return
        network, k = self.game.network, int(np.isfinite(values).argmin())
        place = network.state(k) if "cost" in words else network.move(k)
        fix = "Check that it is defined for all shares that the path may take."
        if "control" in words:
            fix = "The cost may have no minimum there: give finite `bounds`, or a cost that is smooth and grows faster."
        raise NotFinite(f"The {words} of {place} is not finite at t = {time:.6g}. {fix}")
