"""The direct way to the equilibria of small games, which is compiled whole. See kernels/network/direct.pxi.

Most small games need only Anderson's method on a few meshes, and then Python's calls would take most of the time. Where
anything goes wrong, this gives up, and the solver with all its methods starts afresh.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mfg2gen.base import progress
from mfg2gen.base.arrays import Array, aligned
from mfg2gen.kernels.declarations import Direct, Patience, Question, Sheet, address
from mfg2gen.numerics.work import Work
from mfg2gen.records.results import Path
from mfg2gen.solving.equilibrium import refinement, report, small_shares
from mfg2gen.solving.equilibrium.adaptation import FIRST_INTERVALS, ITERATION, ROUGH, Method, first_belief
from mfg2gen.solving.equilibrium.solver import Solved, local_tolerance
from mfg2gen.solving.equilibrium.starts import Guess, Start, on_its_mesh
from mfg2gen.solving.equilibrium.strategy import Strategy, effects, wanted_effects
from mfg2gen.solving.equilibrium.verification import tolerance_of_the_test
from mfg2gen.solving.games.anderson import QUICK, History
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.games.mesh import BASIS, LANES, Trajectory
from mfg2gen.solving.games.passes import FEW_STATES, Accuracy, Passes

MOST_INTERVALS = 160
"""A path whose coarse mesh needs more is left to the solver, whose calls then no longer matter."""

_SHEETS = 4


def suits(game: Game) -> bool:
    """Tell whether a game is small, and has no formula that must be smoothed."""
    if game.d > FEW_STATES or game.is_endless or game.rates_jump or game.analysis.has_thresholds:
        return False
    return len(game.calendar.knots) + FIRST_INTERVALS <= MOST_INTERVALS


class _Memory:
    """This is all that the kernel needs for the games of one model. It is made once for each thread."""

    def __init__(self, game: Game) -> None:
        d, most, analysis = game.d, 2 * MOST_INTERVALS, game.analysis
        self._engine, self._passes = Engine(game, np.full(d, 1 / d)), Passes(game, is_easy=True)
        self._examiner = refinement.Examiner(game, MOST_INTERVALS, refinement.MAX_KINKS)
        self._history = History(LANES * d * (most + 1), QUICK.memory, adapts=True)
        self._sheets = [
            Trajectory(
                np.empty(most + 1),
                aligned(most, 2 * d, LANES, is_cleared=False),
                np.empty((most + 1, 2 * d)),
                game.code.tools,
            )
            for _ in range(_SHEETS)
        ]
        self._arrays = {
            "belief": np.empty(d),
            "units": np.full(0 if analysis.has_poles else d, 1 / d),
            "is_watched": (analysis.delicate & analysis.rates_follow_shares).astype(np.intp),
            "vectors": aligned(2, most + 1, d, LANES, is_cleared=False),
            "wanted": LANES * wanted_effects(game),
        }
        passes = (
            self._passes.record(way, np.zeros(2), Accuracy(0), None, self._engine.floors) for way in (False, True)
        )
        self._record = Direct(
            *map(address, (BASIS, *passes, self._examiner.record)),
            history=self._history.record,
            rounds=QUICK.rounds,
            first_intervals=FIRST_INTERVALS,
            most_intervals=MOST_INTERVALS,
            most_kinks=refinement.MAX_KINKS,
            rough=ROUGH,
            iteration=ITERATION,
            has_poles=analysis.has_poles,
            sheets=tuple(Sheet(*map(address, sheet[:3]), 0, k) for k, sheet in enumerate(self._sheets)),
            slot_count=game.code.size,
            wanted_count=len(self._arrays["wanted"]),
            **{name: address(array) for name, array in self._arrays.items()},
        )
        self._kernels, self._frame = game.code.kernels, self._engine.record

    def sheet(self, place: int) -> Trajectory:
        """Return a view of the path on one sheet."""
        own = self._record.sheets[place]
        edges, y, ends, tools = self._sheets[own.number]
        return Trajectory(edges[: own.count + 1], y[: own.count], ends[: own.count + 1], tools)

    def answer(
        self,
        questions: Any,
        theta0: Array,
        belief: Array,
        tolerance: float,
        guess: Trajectory | None = None,
        times: int = 0,
    ) -> None:
        """Answer some questions from one start. The sheets keep the paths of the last."""
        record = self._record
        self._engine.theta0[...], self._arrays["belief"][...] = theta0, belief
        record.tolerance, record.local = tolerance, local_tolerance(tolerance)
        record.testing, record.time_count = tolerance_of_the_test(len(theta0), tolerance), times
        record.has_a_guess, record.patience = guess is not None, Patience(QUICK.patience, guess is not None, math.inf)
        if guess is not None:
            record.sheets[0].count = len(guess.y)
            for own, given in zip(self.sheet(0)[:3], guess[:3], strict=True):
                own[...] = given
        done = 0
        while done < len(questions):
            progress.check_for_stop()
            done = self._kernels.solve_directly(self._frame, record, questions, done)


def _memory(game: Game) -> _Memory:
    own = game.code.of_this_thread
    if not hasattr(own, "direct"):
        own.direct = _Memory(game)
    found: _Memory = own.direct
    return found


def _question(game: Game, parameters: int, floors: Array) -> Any:
    """Ask for a game whose block of parameters is at this address."""
    knots, dates, _ = game.calendar
    return Question(
        parameters, game.analysis.discount, game.horizon, *map(address, (floors, knots, dates)), len(knots), len(dates)
    )


def solve(game: Game, theta0: Array, guess: Guess | None, tolerance: float) -> Solved | None:
    """Return an equilibrium that meets the tolerance, or None if this way does not lead to one."""
    if not suits(game):
        return None
    engine, memory = Engine(game, theta0, Work()), _memory(game)
    engine.floors = small_shares.first_floors(game, theta0)
    start = None if guess is None else on_its_mesh(engine, guess)
    if start is not None and len(start.y) > MOST_INTERVALS:
        return None
    (found,) = questions = (Question * 1)(_question(game, engine.record.frame.p, engine.floors))
    memory.answer(questions, theta0, first_belief(game, theta0), tolerance, start)
    if not found.intervals:
        return None
    coarse, path = (Trajectory(x.edges.copy(), x.y.copy(), x.ends.copy(), x.tools) for x in map(memory.sheet, (0, 1)))
    if found.is_delicate and (game.analysis.has_poles_in_shares or small_shares.grows_unseen(engine, coarse)):
        return None
    if refinement.with_unresolved_features(engine, coarse).any():
        return None
    engine.work.done = found.passes
    return Solved(
        engine=engine,
        path=path,
        strategy=Strategy(engine, path),
        error=np.array(found.error),
        exploitability=found.exploitability,
        coarse=coarse,
        miss=found.miss,
        shortfall=None,
        iteration=Method.ANDERSON.value,
        start=Start.RESPONSE if guess is None else Start.GUESS,
    )


def needs_no_audit(game: Game) -> bool:
    """Tell whether the direct way suits a game, and the formulas leave nothing to be tested on its path.

    Nor may it have a potential, which is found from the whole path.
    """
    if not suits(game) or game.unresolved_parts or game.doubts.depend_on_the_path or len(game.doubts.rates):
        return False
    return game.analysis.rates_follow_shares and not game.model.has_two_states


def solve_all(games: Sequence[Game], theta0: Array, tolerance: float, times: Array) -> list[Path | None]:
    """Solve games of one model that need no audit, each at its own row of times, in one call of the kernel.

    Each path is the one that a single solve and its report would give. It is None for a game that needs more than this.
    """
    first, (count, length) = games[0], times.shape
    d, memory, width = first.d, _memory(first), 2 * first.d + len(wanted_effects(first))
    horizons = np.array([[game.horizon] for game in games])
    both, samples = np.hstack([times, report.inside(times, horizons)]), np.empty((count, length + 1, width))
    blocks = np.array([[*game.parameters.values(), 0.0] for game in games])
    floors = small_shares.first_floors_of_all(games, theta0)
    questions, rows = (
        (Question * count)(),
        [address(x) + x.strides[0] * np.arange(count) for x in (blocks, both, samples)],
    )
    for k, (game, block, own_times, own_samples) in enumerate(zip(games, *(x.tolist() for x in rows), strict=True)):
        questions[k] = _question(game, block, floors[k])
        questions[k].times, questions[k].samples = own_times, own_samples
    memory.answer(questions, theta0, first_belief(first, theta0), tolerance, times=length)
    costs = [float(theta0 @ row) for row in samples[:, -1, :d]]
    controls, rates, means = effects(first, samples[:, :-1, 2 * d :])
    return [
        Path(
            t=times[k],
            theta=samples[k, :-1, d : 2 * d],
            U=samples[k, :-1, :d],
            rates=rates[k],
            controls=controls[k],
            cost=costs[k],
            potential=None,
            exploitability=found.exploitability,
            error=max(found.error),
            network=first.network,
            means=dict(zip(first.network.means, means[k].T, strict=True)),
        )
        if found.intervals and not found.is_delicate
        else None
        for k, found in enumerate(questions)
    ]
