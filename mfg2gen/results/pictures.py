"""The pictures of a solution. Most need more than it has kept, and so solve again."""

import numpy as np
from matplotlib.axes import Axes

from mfg2gen.base.arrays import Array
from mfg2gen.base.doubts import warn
from mfg2gen.base.files import StrPath
from mfg2gen.errors import SolveError, unknown
from mfg2gen.output import animation, field_plots
from mfg2gen.output.streamlines import streamlines
from mfg2gen.results.subject import Subject
from mfg2gen.solving.two_states import events
from mfg2gen.solving.two_states.characteristics import unsure
from mfg2gen.solving.two_states.columns import GAIN, SHARE
from mfg2gen.solving.two_states.curve import Curve
from mfg2gen.solving.two_states.flow import Flow

_MAP_TIMES, _MAP_TIMES_BY_CHARACTERISTICS, _MAX_DATES = 161, 41, 400
_FOLD_SAMPLES, _FOLD_TOLERANCE = 513, 1e-9


def plot(subject: Subject, ax: Axes | None, kind: str, name: str) -> Axes:
    kinds = {"profiles": _profiles, "map": _map, "fold": _fold}
    if kind not in kinds:
        raise SolveError(unknown("kind of plot", kind, kinds))
    return kinds[kind](subject, ax, name)


def animate(subject: Subject, path: StrPath | None, name: str, frames: int) -> animation.Film:
    if path is not None:
        animation.require_format(path)
    subject = _through_time(subject, frames)
    return animation.animate(subject.result, name, subject.values(name), frames, path)


def _through_time(subject: Subject, count: int, dates: Array | None = None) -> Subject:
    """At `count` or more times, if it has them or can be solved again."""
    result = subject.result
    if len(result.t) >= count or subject.game is None:
        return subject
    times = np.linspace(result.t[0], result.settings["horizon"], count)
    return subject.again("draw it", times=times if dates is None else np.append(times, dates[dates > times[0]]))


def _profiles(subject: Subject, ax: Axes | None, name: str) -> Axes:
    return field_plots.profiles(subject.result, name, subject.values(name), ax)


def _map(subject: Subject, ax: Axes | None, name: str) -> Axes:
    if subject.values(name).ndim > 2:
        raise SolveError(f'A map shows one number at each point, and `{name}` has one for each state. Use "profiles".')
    game, is_on_a_grid = subject.game, "order" in subject.result.settings
    dates = game.calendar.knots if game and is_on_a_grid and len(game.calendar.knots) <= _MAX_DATES else None
    subject = _through_time(subject, _MAP_TIMES if is_on_a_grid else _MAP_TIMES_BY_CHARACTERISTICS, dates)
    result, shocks, paths, found = subject.result, subject.shocks(subject.result.main_field), None, None
    if "w" in result.fields and (policy := subject.policy()) is not None:
        drift = (1 - result.grid) * policy.rates[..., 1] - result.grid * policy.rates[..., 0]
        paths = streamlines(result.grid, result.t, drift, shocks)
    if "w" in result.fields and game is not None and not game.rates_jump:
        found = events.find(game)
        warn(found.warnings)
    return field_plots.time_map(result, name, subject.values(name), shocks, paths, found, ax)


def _fold(subject: Subject, ax: Axes | None, name: str) -> Axes:
    if name != "w":
        raise SolveError('The "fold" plot shows w. Solve a formulation on the ζ grid, and leave `field` out.')
    game = subject.require_game("follow the characteristics")
    curve = Curve.resolved(Flow(game, _FOLD_TOLERANCE), game.horizon - subject.result.t[:1], _FOLD_SAMPLES)
    warn(unsure(curve.doubts()))
    return field_plots.fold(subject.result, curve.at(-1)[:, SHARE], curve.at(-1)[:, GAIN], ax)
