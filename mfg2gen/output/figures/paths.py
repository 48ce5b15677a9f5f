"""Pictures of the population over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mfg2gen.errors import SolveError, unknown
from mfg2gen.output.figures import networks
from mfg2gen.output.figures.fields import STATE_STYLES
from mfg2gen.output.figures.style import MAX_LABELS, axes, distinct, finish, label, shades
from mfg2gen.records.network import TWO_STATES
from mfg2gen.records.results import FiniteGameData, Path

FIELDS = ("zeta", "w", "U1", "U2", "controls", "rates")
_MAX_SAMPLES = 10
_SHARE_LIMITS = (-0.02, 1.02)  # So that a path along an end does not hide under the frame.


def equilibria(members: Sequence[Path], field: str | None, ax: Axes | None) -> Axes:
    """Draw paths of two states with a colour for each path, since one curve shows it."""
    is_plain = members[0].moves == TWO_STATES.moves
    if len(members[0].states) > 2 or (field in networks.LABELS and not (field in FIELDS and is_plain)):
        return networks.paths(members, field or "theta", ax)
    if (field := field or "zeta") not in FIELDS:
        raise SolveError(unknown("field of a path", field, dict.fromkeys([*FIELDS, *networks.LABELS])))
    ax, has_potential = axes(ax), all(member.potential is not None for member in members)
    name = "potential" if has_potential else r"$\zeta(T)$"
    ranks = np.array([member.potential if has_potential else member.zeta[-1] for member in members], float)
    colours = shades(ax, ranks, name) if len(members) > MAX_LABELS else [f"C{k}" for k in range(len(members))]
    for k, (member, colour, rank) in enumerate(zip(members, colours, distinct(ranks), strict=True)):
        text = f"{name} = {rank}" if len(members) <= MAX_LABELS else None
        style: dict[str, Any] = {"color": colour, "linewidth": 1.2}
        if has_potential and len(members) > 1 and ranks[k] == ranks.min():
            style |= {"linewidth": 2.5, "zorder": 3}
            text = text or ("lowest potential" if k == ranks.argmin() else None)
        for state, values in enumerate(np.atleast_2d(getattr(member, field).T)):
            ax.plot(member.t, values, STATE_STYLES[state], label=None if state else text, **style)
    for state, line in enumerate(STATE_STYLES if field in ("controls", "rates") else (), 1):
        ax.plot([], [], line, color="0.4", label=f"state {state}")
    if field == "zeta":
        ax.set_ylim(*_SHARE_LIMITS)
    ax.margins(x=0)
    return finish(ax, label("t"), label(field), is_filled=bool(ax.collections))


def finite_game(play: FiniteGameData, ax: Axes | None) -> Axes:
    """Draw the law at each time as a fraction of its greatest value then, so that it shows however far it has
    spread.
    """
    if play.shares.ndim > 1:
        return networks.finite_game(play, _MAX_SAMPLES, ax)
    ax = axes(ax)
    likelihood = (play.law / play.law.max(axis=1, keepdims=True)).T
    mesh = ax.pcolormesh(
        play.t, play.shares, likelihood, cmap="Greys", vmin=0, vmax=1, shading="nearest", rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label="probability, over that of the likeliest share")
    for k, path in enumerate(play.paths.T[:_MAX_SAMPLES]):
        ax.step(play.t, path, where="post", color="C9", linewidth=0.5, label=None if k else "sample paths")
    ax.plot(play.t, play.mean, "--", color="C3", linewidth=1, label="mean")
    ax.set(xlim=play.t[[0, -1]], ylim=_SHARE_LIMITS)
    return finish(ax, label("t"), label("zeta"), f"The law of {len(play.shares) - 1} players", is_filled=True)
