"""The planner's taxes against their definition: as they are compiled, as they are reported, and as they are shown."""

from collections.abc import Iterator

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.checking.finding import Finding, differs, first_failure, sampled
from mfg2gen.checking.written import Written, WrittenPoint, precisely, value
from mfg2gen.errors import SolveError
from mfg2gen.programs.program import DRIFT
from mfg2gen.solving.equilibrium import report, solver
from mfg2gen.solving.games.engine import Engine
from mfg2gen.solving.games.game import Game
from mfg2gen.solving.planner import taxes as planner
from mfg2gen.symbolic import symbols
from mfg2gen.symbolic.algebra import numeric
from mfg2gen.symbolic.equations import Equations
from mfg2gen.symbolic.network.equations import NetworkEquations

_CLAIM = "`optimum` applies, and its taxes are Σₖ θₖ ∂hₖ/∂θᵢ"
_SAME_ALGEBRA, _ROUND_OFF = 1e-7, 1e-12
_ROUGH_PATH = 1e-4  # The taxes are compared at the points that the path took, however accurate those are.
_FEW_STATES = 6  # With more states, a tax for each of them takes too long.
_PLANNED_STATES = 40  # With more states, any tax that is written out takes too long.


def findings(game: Game, equations: Equations | NetworkEquations, points: list[WrittenPoint]) -> Iterator[Finding]:
    try:
        planner.refuse_jumps(game)
    except SolveError as error:
        yield Finding("`optimum` applies", "failed", str(error))
        return
    written, points = Written(equations.model), points[: 3 if game.d <= _FEW_STATES else 1]
    compiled = [_compiled(game, point) for point in points]
    results = [_as_defined(written, point, *taxes) for point, taxes in zip(points, compiled, strict=True)]
    try:
        if game.d <= _PLANNED_STATES:
            results.append(_as_shown(equations, points[0], *compiled[0]))
            results += _as_reported(game, written, points[0].theta)
    except SolveError as error:  # A planner may have no best path where the players have an equilibrium.
        yield Finding("`optimum` has a path", "failed", str(error))
    yield first_failure(results)


def _compiled(game: Game, point: WrittenPoint) -> tuple[Array, Array]:
    """Return the running and the terminal taxes in two rows, and the size of the costs that they are added to."""
    costs = []
    for own in (game.planners(), game):
        engine, y = Engine(own, point.theta), np.hstack([point.U, point.theta])[None]
        h = engine.at_points(DRIFT, np.array([point.t]), y, own.code.drift[: game.d], point.controls[None])[0]
        costs.append(np.array([h, engine.terminal(point.theta)]))
    return costs[0] - costs[1], np.abs(costs).max(axis=(0, 2))


def _as_defined(written: Written, point: WrittenPoint, taxes: Array, sizes: Array) -> Finding:
    """Compare each state's tax; or in a large game, one sum of them all with random weights."""
    d = written.d
    ways = np.eye(d) if d <= _FEW_STATES else np.random.default_rng(0).uniform(size=(1, d))
    ours, theirs = taxes @ ways.T, np.transpose([written.taxes(point, way) for way in ways])[: len(taxes)]
    slack = (_ROUND_OFF * sizes[:, None] + _SAME_ALGEBRA * np.abs(taxes)) @ ways.T
    return sampled(_CLAIM, differs(ours, theirs, 0, slack), True, t=point.t, tax=ours, SymPy=theirs)


def _as_reported(game: Game, written: Written, start: Array) -> list[Finding]:
    """Compare the taxes of a plan, at its start and at its end."""
    solved = solver.solve(game.planners(), start, None, _ROUGH_PATH)
    path = report.path_of(solved, np.array([0, game.horizon]), _ROUGH_PATH, with_potential=False)
    plan, t = planner.plan_of(game, solved, path, None, ""), report.inside(path.t, game.horizon)
    first = WrittenPoint(t[0], plan.U[0], plan.theta[0], solved.strategy.at(t)[0])
    last = first._replace(theta=plan.theta[-1])
    taxes, sizes = _compiled(game, first)
    results = [_as_defined(written, first, np.array([plan.taxes[0], taxes[1]]), sizes)]
    final = _compiled(game, last)[0][1]
    slack = 100 * _ROUGH_PATH * (np.abs(final).max() + np.abs(plan.U).max())
    broken = differs(plan.terminal_taxes, final, 0, slack)
    return [*results, sampled(_CLAIM, broken, True, reported=plan.terminal_taxes, compiled=final)]


def _as_shown(equations: Equations | NetworkEquations, point: WrittenPoint, taxes: Array, sizes: Array) -> Finding:
    """Compare the formulas that `derive` gives with the compiled taxes."""
    model, d = equations.model, len(point.U)
    states = np.arange(d) if d <= _FEW_STATES else np.array([d // 2])
    times = point.t, model.horizon
    if isinstance(equations, Equations):
        at = [numeric.at(model.parameters, point.theta[:1], t) | {symbols.w: -np.diff(point.U)} for t in times]
        formulas = zip((equations.taxes, equations.terminal_taxes), at, strict=True)
        shown = [[numeric.evaluate(x, known).item() for x in row.values()] for row, known in formulas]
    else:
        controls = point.controls[model.network.listed]
        names = [*equations.z.values(), *equations.theta.values(), *equations.mu.values()]
        numbers = dict(zip(names, [*point.U, *point.theta, *np.where(controls, controls, 1e-300)], strict=True))
        shown = []
        for t, is_terminal in zip(times, (False, True), strict=True):
            known = precisely({**model.parameters, symbols.t: t} | numbers)
            known |= precisely({name: value(formula, known) for name, formula in equations.means.items()})
            shown.append([value(equations.tax(k, is_terminal), known) for k in states.tolist()])
    slack = _ROUND_OFF * sizes[:, None] + _SAME_ALGEBRA * np.abs(taxes).max(axis=1, keepdims=True)
    broken = differs(np.array(shown), taxes[:, states], 0, slack)
    return sampled(_CLAIM, broken, True, state=states + 1, shown=np.array(shown), compiled=taxes[:, states])
