"""The planner's path, from an equilibrium of the planner's game: what it costs, and the taxes that support it."""

from dataclasses import replace

import numpy as np

from mfg2gen.analysis.assumptions import first_jump
from mfg2gen.errors import SolveError
from mfg2gen.programs.program import DRIFT, Section
from mfg2gen.records.results import OptimumData, Path
from mfg2gen.solving.equilibrium import report
from mfg2gen.solving.equilibrium.report import Ending
from mfg2gen.solving.equilibrium.solver import Solved
from mfg2gen.solving.games import mesh
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.game import Game


def refuse_jumps(game: Game) -> None:
    if jump := first_jump(
        game.analysis,
        game.program.loops(Section.SUMS | Section.COUPLINGS | Section.RATES | Section.EFFORTS | Section.TERMINAL),
    ):
        raise SolveError(
            f"A cost or a rate jumps where a share or a mean is {jump[0]:g}, so the tax there would be infinite. For "
            "the planner, write the step as a steep logistic curve, or as a ramp with sp.Min and sp.Max."
        )


def social_cost(game: Game, solved: Solved, ending: Ending | None) -> tuple[float, float]:
    """Return the cost of the population in the game itself, and its long-run rate, as `mesh.total` gives them."""
    # Thresholds that are left are kinks, whose ramps do not matter.
    engine = Engine(game, solved.engine.theta0).smoothed(solved.engine.smoothing)
    path, d = report.until(solved.path, ending), game.d
    running = (engine.running_costs(path, solved.strategy.on(path.edges)) * path.theta).sum(axis=1)
    final = path.ends[-1, d:]
    return mesh.total(path, running, game.analysis.discount, None if ending else float(final @ engine.terminal(final)))


def plan_of(game: Game, solved: Solved, path: Path, ending: Ending | None, completeness: str) -> OptimumData:
    """Add the taxes to a path.

    `path` is the report of `solved`. The taxes are what the planner's game adds to the game's own h and U_T.
    """
    # The smoothing of a linear cost is no tax, so both engines have it.
    engine, y = solved.engine.for_untaxed_game(), np.hstack([path.U, path.theta])
    t = report.inside(np.minimum(path.t, solved.path.edges[-1] / (2 if ending else 1)), solved.path.edges[-1])
    controls = solved.strategy.at(t)

    def costs(engine: Engine) -> np.ndarray:
        wanted = np.concatenate([game.slots.couplings, game.slots.efforts])
        return np.asarray(engine.at_points(DRIFT, t, y, wanted, controls).reshape(len(t), 2, -1).sum(axis=1))

    final = solved.path.ends[-1]
    at_the_end = np.zeros(game.d) if ending else final[: game.d] - engine.terminal(final[game.d :])
    fields = vars(replace(path, cost=social_cost(game, solved, ending)[0], potential=None))
    return OptimumData(
        **fields, taxes=costs(solved.engine) - costs(engine), terminal_taxes=at_the_end, completeness=completeness
    )
