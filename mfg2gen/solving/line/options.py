"""The formulation and the options of a run on the line."""

from typing import Any

from mfg2gen.base.resources import refuse_unless_it_fits
from mfg2gen.errors import DoesNotApply, SolveError, unknown
from mfg2gen.records.settings import FORMULATIONS, Formulation, Settings
from mfg2gen.solving.line.view import Line
from mfg2gen.solving.stepping import options

DEFAULT_N = 200

_WORKING_ROWS = 40  # Doubles for each node, besides the snapshots.


def formulation_for(game: Line, name: str | None) -> Formulation:
    """Return the formulation of this name, or the default one, unless it rests on a claim that fails in this game."""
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


def settings(formulation: Formulation, horizon: float, n: Any = None, **others: Any) -> Settings:
    chosen = options.checked(formulation, horizon, DEFAULT_N if n is None else n, **others)
    refuse_unless_it_fits(
        (chosen.n + 1) * (len(chosen.times) * len(formulation.fields) + _WORKING_ROWS),
        f"{len(chosen.times)} snapshots at n = {chosen.n}",
        "Lower `n`, or ask for fewer `times`.",
    )
    return chosen
