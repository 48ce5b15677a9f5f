"""The compiled kernels against brute force, against SymPy, and against their plain twins."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from mfg2gen import admissible
from mfg2gen.checking import twins
from mfg2gen.checking.finding import Finding, differs, points, sampled
from mfg2gen.errors import SolveError
from mfg2gen.solver import Solver
from mfg2gen.solving.run import run
from mfg2gen.solving.settings import FORMULATIONS, formulation_named, settings
from mfg2gen.symbolic.equations import Equations, complete_costs
from mfg2gen.symbolic.numeric import at, evaluate
from mfg2gen.symbolic.symbols import gain, m, t, w

_N, _STEPS = 24, 12


def findings(equations: Equations, solver: Solver) -> Iterator[Finding]:
    yield _minimiser(equations, solver)
    yield _against_sympy(equations, solver)
    for name in FORMULATIONS:
        yield _formulation(equations, solver, name)


def _minimiser(equations: Equations, solver: Solver) -> Finding:
    """It uses only the user's own cost and rate: a scan of the bounds, and then ever finer ones about the best."""
    model = equations.model
    gains, share, time = (x[:, None] for x in points(model.horizon, 200))
    values = at(model.parameters, share, time) | {w: gains}
    ours, attained, least = np.empty((3, 2, len(share)))
    for i, cost in complete_costs(model).items():
        objective = cost - model.formulas[f"rate_{i}"] * gain(i)
        scan = admissible.controls_between(
            *(evaluate(model.formulas[f"{side}_{i}"], values)[:, 0] for side in ("low", "high"))
        )
        reachable = np.ones(len(scan), bool)
        for _ in range(14):
            heights = np.nan_to_num(evaluate(objective, values | {m: scan}), nan=np.inf, posinf=np.inf, neginf=-np.inf)
            best, row = heights.argmin(axis=1), np.arange(len(scan))
            reachable &= np.abs(scan[row, best]) < 1e7
            scan = np.linspace(
                scan[row, np.maximum(best - 1, 0)], scan[row, np.minimum(best + 1, scan.shape[1] - 1)], 21
            ).T
        ours[i - 1] = solver.h(i, gains, share, time)[:, 0]
        least[i - 1] = np.where(reachable, heights.min(axis=1), ours[i - 1])
        direct = evaluate(objective, values | {m: solver.alpha(i, gains, share, time)})[:, 0]
        attained[i - 1] = np.where(np.isnan(direct), ours[i - 1], direct)  # As at μ log μ for μ = 0.
    broken = differs(ours, least, 1e-8) | differs(attained, least, 1e-8)
    shown = {
        "i": np.array([[1], [2]]),
        "w": gains[:, 0],
        "zeta": share[:, 0],
        "h": ours,
        "cost of α*": attained,
        "minimum": least,
    }
    return sampled("α* and h match brute-force minimisation", broken, True, **shown)


def _against_sympy(equations: Equations, solver: Solver) -> Finding:
    e, claim = equations, "the compiled α*, h, g, r, q and H̃ match SymPy"
    point = points(e.model.horizon, 200)
    pairs: dict[str, tuple[Any, sp.Expr]] = {"r": (solver.r, e.r), "q": (solver.q, e.q)}
    for i in (1, 2):
        pairs |= {
            f"{name}_{i}": (partial(getattr(solver, name), i), getattr(e, name)[i]) for name in ("alpha", "h", "g")
        }
    if e.H_reduced is not None:
        pairs["H"] = solver.H_reduced, e.H_reduced
    for name, (function, expr) in pairs.items():
        ours, theirs = function(*point), evaluate(expr, at(e.model.parameters, *point[1:]) | {w: point[0]})
        # The plain quadrature is only good to about 1e-4 across a jump.
        broken = differs(ours, theirs, 1e-3 if expr.has(sp.Integral) else 1e-9) & ~(np.abs(theirs) > 1e25)
        finding = sampled(claim, broken, True, w=point[0], zeta=point[1], **{name: ours, "SymPy's": theirs})
        if finding.status == "failed":
            break
    return finding


def _formulation(equations: Equations, solver: Solver, name: str) -> Finding:
    game = solver._game()
    try:
        formulation = formulation_named(name, game.no_potential)
        whole = run(game, settings(formulation, game.horizon, _N, times=[0]))
        if not formulation.orders:
            return Finding(f"`{name}` applies", "sampled", " ".join([f"{_N + 1} starting shares.", *whole.warnings]))
        dt = game.horizon / max(whole.statistics["steps"], _STEPS) / 8
        times = game.horizon - dt * np.arange(_STEPS + 1)
        solution = run(game, settings(formulation, game.horizon, _N, dt, times=times))
    except SolveError as error:
        return Finding(f"`{name}` applies", "failed", str(error))

    options: dict[str, Any] = {"limits": solution.settings["Z_limits"]} if formulation.is_dual else {}
    if name == "potential":
        moves = equations._moves.values()
        options["godunov"] = all(move.rests for move in moves) or not sp.Tuple(
            *(sp.Tuple(x.effort, x.ingredients) for x in moves)
        ).has(t)
    u = np.stack([solution.U1, solution.U2], axis=1) if name == "players" else solution.fields[formulation.fields[0]]
    twin = partial(getattr(twins, name), game.on_grid(_N), **options)
    ours = (u[:-1] - u[1:]) / dt
    theirs = np.array([twin(state, solution._grid, now) for state, now in zip(u[1:], solution.t[1:], strict=True)])
    # Between two slopes the kernel interpolates a control that depends on Z, where the twin finds it afresh.
    tolerance = 1e-2 if name == "dual_potential" and not game.facts.separable else 1e-7
    broken = differs(ours, theirs, tolerance + 1e-14 * np.abs(u).max() / dt)
    claim = f"`{name}` applies, and its steps match a plain twin"
    return sampled(claim, broken, True, **{formulation.grid: solution._grid, "change": ours, "the twin's": theirs})
