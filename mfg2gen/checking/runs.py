"""Every formulation, run: the grid schemes against their plain twins, and a path against its own equations."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.checking import twins
from mfg2gen.checking.finding import Finding, differs, first_failure, sampled
from mfg2gen.errors import DoesNotApply, SolveError
from mfg2gen.records.results import SolutionData
from mfg2gen.records.settings import FORMULATIONS
from mfg2gen.solving.grids.line import LineGrid
from mfg2gen.solving.line import schemes
from mfg2gen.solving.line.options import settings
from mfg2gen.solving.line.view import Line
from mfg2gen.solving.two_states import equilibria

_N, _FINE_N, _STEPS = 24, 400, 12
_SHORTER = 50  # Than an average automatic step, which is worth about five Euler steps at their limit.
_SHORTEST = 1e-9  # Of the horizon. The times of shorter steps have too few digits.
_START = 0.4
_SAME_ALGEBRA = 1e-7
_INTERPOLATED_CONTROL = 1e-2  # `dual_potential` interpolates a control that depends on Z, which its twin finds afresh.
_OTHER_METHOD, _ROUGH_NODES = 0.05, 0.2
_ROUND_OFF = 1e-13
_TRAPEZOID = 2e-2


def findings(grid: LineGrid, is_superlinear: bool) -> Iterator[Finding]:
    for name, formulation in FORMULATIONS.items():
        try:
            yield _scheme(grid.line, grid.solve, name) if formulation.orders else _path(grid.line)
        except SolveError as error:
            # The dual grid reaches beyond the gains that occur, where a cost that is not superlinear has no minimum.
            is_excused = isinstance(error, DoesNotApply) or (formulation.is_dual and not is_superlinear)
            yield Finding(f"`{name}` {'applies' if is_excused else 'runs'}", "failed", str(error), not is_excused)


def _states(solution: SolutionData) -> Array:
    """Return the marched unknowns at each time."""
    if solution.formulation == "players":
        return np.stack([solution.fields["U1"], solution.fields["U2"]], axis=1)
    return solution.fields[FORMULATIONS[solution.formulation].fields[0]]


def _scheme(game: Line, solve: Callable[..., SolutionData], name: str) -> Finding:
    """Check a few short steps from t = T, after a whole run has shown that the scheme gets through."""
    claim, formulation = f"`{name}` applies, and its steps match a plain twin", FORMULATIONS[name]
    whole = solve(name, n=_N, times=[0])
    dt = min(game.horizon / max(whole.statistics["steps"], _STEPS), np.diff(game.calendar.knots)[-1]) / _SHORTER
    at_the_end = settings(
        formulation, game.horizon, _N, times=[game.horizon], upsilon_range=whole.settings.get("upsilon_range")
    )
    dt /= max(1, _SHORTER * dt * schemes.integrate(game, at_the_end).rate)
    if dt < _SHORTEST * game.horizon:
        return Finding(f"`{name}` applies", "sampled", "its first steps are too short to compare with a twin", True)
    times = game.horizon - dt * np.arange(_STEPS + 1)
    fixed = solve(name, n=_N, dt=dt, times=times)

    options: dict[str, Any] = {"limits": fixed.settings["Z_limits"]} if formulation.is_dual else {}
    if name == "potential":
        options["godunov"] = game.facts.godunov
    twin = partial(getattr(twins, name), game.on_grid(_N), **options)
    u, grid = _states(fixed), fixed.grid
    ours = (u[:-1] - u[1:]) / dt
    theirs = np.array([twin(state, grid, now) for state, now in zip(u[1:], fixed.t[1:], strict=True)])
    tolerance = _INTERPOLATED_CONTROL if name == "dual_potential" and not game.facts.separable else _SAME_ALGEBRA
    noise = _ROUND_OFF * np.abs(u).max() / dt
    shown = {formulation.grid: grid, "change": ours, "the twin's": theirs}
    results = [sampled(claim, differs(ours, theirs, tolerance, noise), True, **shown)]

    def change(n: int, order: int) -> Array:
        start, end = _states(solve(name, n=n, order=order, times=times[[0, -1]]))
        return np.asarray((start - end) / (_STEPS * dt))

    # Automatic steps are of another method. Order 5 also differs in space, and much so at a few kinks.
    pairs = [(change(_N, 1), _midpoint_steps(twin, u[-1], grid, times))]
    pairs += [(change(_FINE_N, order), change(_FINE_N, 1)) for order in formulation.orders[1:]]
    for order, (ours, theirs) in zip(formulation.orders, pairs, strict=True):
        broken = differs(ours, theirs, _OTHER_METHOD, noise)
        broken &= broken.mean() > _ROUGH_NODES or np.isnan(ours).any()
        results.append(sampled(claim, broken, True, order=order, **{"automatic change": ours, "expected": theirs}))
    return first_failure(results)


def _midpoint_steps(twin: Callable[..., Array], start: Array, grid: Array, times: Array) -> Array:
    """Return the mean change in τ over the descending `times`."""
    u, dt = start, times[0] - times[1]
    for now in times[:-1]:
        u = u + dt * twin(u + dt / 2 * twin(u, grid, now - dt / 4), grid, now - dt / 2)
    return np.asarray((u - start) / (times[0] - times[-1]))


def _path(game: Line) -> Finding:
    """Check that a path's shares follow its rates, and its values their sources."""
    claim = "`characteristics` applies, and a path obeys its equations"
    found = game.answer(partial(equilibria.find, zeta0=_START))
    path, functions = found[0], game.on_paths()
    t, zeta, w = ((x[1:] + x[:-1]) / 2 for x in (path.t, path.zeta, path.w))
    best, rho = functions.optimum(w, zeta, t), functions.discount()
    slopes = {
        "zeta": (1 - zeta) * best.b - zeta * best.a,
        "w": rho * w - best.h1 + best.h2,
        "U2": rho * (path.U2[1:] + path.U2[:-1]) / 2 - best.h2,
    }
    results = []
    for name, slope in slopes.items():
        values, steps = getattr(path, name), slope * np.diff(path.t)
        ours, theirs = values[1:] - values[0], np.cumsum(steps)
        slack = _TRAPEZOID * np.abs(steps).sum() + np.abs(np.diff(steps)).sum() + _SAME_ALGEBRA * np.abs(values).max()
        shown = {"t": path.t[1:], f"the change of {name}": ours, "its integral": theirs}
        results.append(sampled(claim, differs(ours, theirs, 0, slack), True, **shown))
    result = first_failure(results)
    return result._replace(detail=". ".join([result.detail, *path.warnings]))
