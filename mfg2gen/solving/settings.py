"""The formulations, and the checked options of one run."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array
from mfg2gen.compiling import machine
from mfg2gen.errors import DoesNotApply, SolveError, unknown
from mfg2gen.solving.setup.game import Instance, checked, real_array


class Formulation(NamedTuple):
    name: str
    scheme: int
    """Its number in kernels/stages.pxi."""
    grid: str
    fields: tuple[str, ...]
    orders: tuple[int, ...]
    """The orders of accuracy on offer; none if there is no grid error."""
    potential: str | None = None
    """The field whose slope the scheme works with."""

    @property
    def is_dual(self) -> bool:
        return self.grid == "upsilon"


FORMULATIONS = {
    formulation.name: formulation
    for formulation in (
        Formulation("players", 0, "zeta", ("U1", "U2", "w"), (1,)),
        Formulation("primal", 1, "zeta", ("w",), (1, 5)),
        Formulation("potential", 2, "zeta", ("Upsilon", "w"), (1, 5), "Upsilon"),
        Formulation("dual", 3, "upsilon", ("Z",), (1, 5)),
        Formulation("dual_potential", 4, "upsilon", ("Phi", "Z"), (1, 5), "Phi"),
        Formulation("characteristics", -1, "zeta", ("w", "U1", "U2", "count"), ()),
    )
}
OPTIONS = ("formulation", "n", "dt", "order", "horizon", "times", "parameters", "upsilon_range", "threads", "tolerance")
SNAPSHOTS = np.arange(6) / 5
MIN_HIGH_ORDER_N = 8


class Settings(NamedTuple):
    formulation: Formulation
    n: int
    times: Array
    dt: float | None = None
    order: int = 1
    upsilon_range: tuple[float, float] | None = None
    threads: int | None = None
    tolerance: float | None = None


def refuse_misspelt(given: Mapping[str, object], valid: tuple[str, ...]) -> None:
    for name in (name for name in given if name not in valid):
        raise SolveError(unknown("option", name, valid))


def whole(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or checked(f"`{name}`", value, "integer") < least:
        raise SolveError(f"`{name}` must be a whole number, at least {least}, not {value!r}.")
    return int(value)


def formulation_for(game: Instance, name: str | None) -> Formulation:
    """The formulation of this name, or the default one, unless it rests on a claim that fails in this game."""
    if name is None:
        name = "players" if game.no_potential or game.no_least_potential else "potential"
    if not isinstance(name, str) or name not in FORMULATIONS:
        raise SolveError(unknown("formulation", name, FORMULATIONS))
    if FORMULATIONS[name].potential and game.no_potential:
        instead = "`dual`" if FORMULATIONS[name].is_dual else "`players`"
        raise DoesNotApply(
            f"`{name}` does not apply, because the game has no potential: {game.no_potential}. Use {instead}."
        )
    if name == "potential" and game.no_least_potential:
        raise DoesNotApply(
            f"`potential` does not apply to this game, because {game.no_least_potential}. Cap the cost or the control, "
            "or use `players` or `equilibria`."
        )
    return FORMULATIONS[name]


def settings(
    formulation: Formulation,
    horizon: float,
    n: Any = 200,
    dt: Any = None,
    order: Any = 1,
    times: Any = None,
    upsilon_range: Any = None,
    threads: Any = None,
    tolerance: Any = None,
) -> Settings:
    name, n, order = formulation.name, whole("n", n), whole("order", order)
    if not formulation.orders:
        if dt is not None or order != 1:
            raise SolveError("`characteristics` takes no `dt` or `order`: set its accuracy with `tolerance`.")
        tolerance = 1e-8 if tolerance is None else checked("`tolerance`", tolerance)
        if not 1e-11 <= tolerance <= 1e-2:
            raise SolveError(f"`tolerance` must be between 1e-11 and 1e-2, not {tolerance:g}.")
    elif tolerance is not None:
        raise SolveError(f"`tolerance` is for `characteristics`. Set the accuracy of `{name}` with `n` and `order`.")
    elif order not in formulation.orders:
        raise SolveError(f"`order` must be {' or '.join(map(str, formulation.orders))} for `{name}`, not {order}.")
    if order > 1 and n < MIN_HIGH_ORDER_N:
        raise SolveError(f"`n` must be at least {MIN_HIGH_ORDER_N} at order {order}, not {n}.")
    if upsilon_range is not None and not formulation.is_dual:
        raise SolveError(f"`upsilon_range` is for `dual` and `dual_potential`; `{name}` is solved on 0 ≤ ζ ≤ 1.")
    moments = horizon * SNAPSHOTS if times is None else _times(times, horizon)
    refuse_unless_it_fits(
        8.0 * (n + 1) * (len(moments) * len(formulation.fields) + 40),
        f"{len(moments)} snapshots at n = {n}",
        "Lower `n`, or ask for fewer `times`.",
    )
    return Settings(
        formulation,
        n,
        moments,
        None if dt is None else checked("`dt`", dt, "positive"),
        order,
        None if upsilon_range is None else _interval(upsilon_range),
        None if threads is None else whole("threads", threads),
        tolerance,
    )


def refuse_unless_it_fits(size: float, what: str, fix: str) -> None:
    if size > 0.8 * machine.memory():
        raise SolveError(
            f"{what} would take about {size / 1e9:.3g} GB of memory, "
            f"and there is {machine.memory() / 1e9:.3g} GB. {fix}"
        )


def _times(times: Any, horizon: float) -> Array:
    moments = real_array("times", times)
    if moments.ndim > 1 or not moments.size:
        raise SolveError("`times` must be a list of at least one time.")
    if not (np.abs(moments - horizon / 2) <= horizon * (0.5 + 1e-12)).all():
        raise SolveError(f"`times` must lie between 0 and the horizon, {horizon:g}.")
    return np.array(sorted(set(np.clip(moments, 0, horizon).ravel().tolist())))


def _interval(pair: Any) -> tuple[float, float]:
    ends = real_array("upsilon_range", pair)
    if ends.shape != (2,) or not np.isfinite(ends).all() or not ends[0] < ends[1]:
        raise SolveError(f"`upsilon_range` must be (low, high), finite and with low < high, not {pair!r}.")
    return float(ends[0]), float(ends[1])
