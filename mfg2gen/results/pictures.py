"""The pictures of a solution. Most need more than it has kept, and so solve again."""

from collections.abc import Sequence
from itertools import permutations
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mfg2gen.base.arrays import Array
from mfg2gen.base.files import StrPath
from mfg2gen.base.inputs import number
from mfg2gen.base.result_warnings import warn
from mfg2gen.errors import SolveError, unknown
from mfg2gen.output.figures import animation, fields
from mfg2gen.output.figures.streamlines import streamlines
from mfg2gen.records.results import Path, Policy
from mfg2gen.results.on_a_grid import OnAGrid
from mfg2gen.solving.line.fields import inside
from mfg2gen.solving.line.view import Line
from mfg2gen.solving.two_states import events
from mfg2gen.solving.two_states.characteristics import unsure
from mfg2gen.solving.two_states.columns import GAIN, SHARE
from mfg2gen.solving.two_states.curve import Curve
from mfg2gen.solving.two_states.flow import LineFlow

_MAP_TIMES, _MAP_TIMES_BY_CHARACTERISTICS, _MAX_DATES = 161, 41, 400
_FOLD_SAMPLES, _FOLD_TOLERANCE = 513, 1e-9
_START = (0.55, 0.35, 0.1)  # By default, paths on a triangle start from these shares in every order.


def on_the_line(solution: OnAGrid, ax: Axes | None, kind: str, name: str) -> Axes:
    kinds = {"profiles": _profiles, "map": _map, "fold": _fold}
    if kind not in kinds:
        raise SolveError(unknown("kind of plot", kind, kinds))
    return kinds[kind](solution, ax, name)


def animate(solution: OnAGrid, path: StrPath | None, name: str, frames: int) -> animation.Film:
    if path is not None:
        animation.require_format(path)
    solution = _through_time(solution, frames)
    return animation.animate(solution, name, _values(solution, name), frames, path)


def _values(solution: OnAGrid, name: str) -> Array:
    """Return a field, the controls or the rates."""
    return solution.fields[name] if name in solution.fields else np.asarray(getattr(solution, name))


def _through_time(solution: OnAGrid, count: int, dates: Array | None = None) -> OnAGrid:
    """Return the solution at so many times or more, if it has them or can be solved again."""
    if len(solution.t) >= count or solution._game is None:
        return solution
    times = np.linspace(solution.t[0], solution.settings["horizon"], count)
    return solution._again("draw it", times=times if dates is None else np.append(times, dates[dates > times[0]]))


def _profiles(solution: OnAGrid, ax: Axes | None, name: str) -> Axes:
    return fields.profiles(solution, name, _values(solution, name), ax)


def _map(solution: OnAGrid, ax: Axes | None, name: str) -> Axes:
    if name in Policy._fields:
        raise SolveError(f'A map shows one number at each point, and `{name}` has one for each state. Use "profiles".')
    line = solution._game and solution._game.view(Line)
    dates = line.calendar.knots if line and solution.has_grid_error and len(line.calendar.knots) <= _MAX_DATES else None
    solution = _through_time(solution, _MAP_TIMES if solution.has_grid_error else _MAP_TIMES_BY_CHARACTERISTICS, dates)
    shocks, paths, found = solution._on.shocks(solution, solution.main_field), None, None
    if "w" in solution.fields and (policy := solution._policy()) is not None:
        drift = (1 - solution.grid) * policy.rates[..., 1] - solution.grid * policy.rates[..., 0]
        paths = streamlines(solution.grid, solution.t, drift, shocks)
    if "w" in solution.fields and line and not line.rates_jump:
        found = events.find(line)
        warn(found.warnings)
    return fields.time_map(solution, name, solution.fields[name], shocks, paths, found, ax)


def _fold(solution: OnAGrid, ax: Axes | None, name: str) -> Axes:
    if name != "w":
        raise SolveError('The "fold" plot shows w. Solve a formulation on the ζ grid, and leave `field` out.')
    line = solution._on.require_game("follow the characteristics").view(Line)
    curve = Curve.resolved(LineFlow(line, _FOLD_TOLERANCE), line.horizon - solution.t[:1], _FOLD_SAMPLES)
    warn(unsure(curve.warnings()))
    return fields.fold(solution, curve.at(-1)[:, SHARE], curve.at(-1)[:, GAIN], ax)


def on_a_triangle(
    solution: OnAGrid,
    ax: Axes | None,
    kind: str,
    field: Any,
    t: float | None,
    paths: Sequence[Any] | None,
    states: Sequence[Any] | None,
) -> Axes:
    from mfg2gen.output.figures import ternary
    from mfg2gen.solving.simplex.fields import shocks

    if kind not in ternary.KINDS:
        raise SolveError(unknown("kind of plot", kind, ternary.KINDS))
    time, network = solution.t[:1] if t is None else np.array([number("`t`", t)]), solution.network
    shown = solution._at(time)
    now, face = int(np.argmin(np.abs(shown.t - inside("t", time, shown.t)))), ternary.face_of(network, states)
    if paths is None and len(network.states) == 3 and solution._game is not None and solution.has_grid_error:
        paths = list(permutations(_START))
    starts = [network.shares(x) for x in paths or () if not isinstance(x, Path)]
    drawn = [*(x for x in paths or () if isinstance(x, Path)), *solution._paths(starts)]
    policy = shown._require_policy() if kind == "policy" else None
    return ternary.solution(
        shown, now, face, kind, field, policy, shocks(shown, now) if kind == "shocks" else None, drawn, ax
    )
