"""Equilibria, optima, events and finite games."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from mfg2gen.base.files import StrPath
from mfg2gen.errors import SolveError
from mfg2gen.output import summaries
from mfg2gen.output.files import contents, netcdf, spreadsheet
from mfg2gen.output.files.schema import Contents
from mfg2gen.output.summary import Summary
from mfg2gen.records.results import CONSISTENT, EventsData, FiniteGameData, OptimumData, Path
from mfg2gen.records.results import Event as Event

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes


class Stored:
    """This is a result that shows as a table, and can be saved."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    def _contents(self) -> Contents:
        raise NotImplementedError

    def _table(self) -> Contents:
        """Return the contents of a CSV file, if those differ from a Dataset's."""
        return self._contents()

    def to_xarray(self) -> xarray.Dataset:
        """Convert the result for xarray.

        Returns:
            A Dataset, whose attributes hold the parameters, the formulas and the warnings as JSON.
        """
        return self._contents().dataset()

    def __repr__(self) -> str:
        return str(self._summary())

    def _repr_html_(self) -> str:
        return self._summary().html()

    def save(self, path: StrPath) -> None:
        """Write the result to a file.

        Args:
            path: A NetCDF file (.nc), which `load_solution` reads back, or a table (.csv).
        """
        if spreadsheet.is_wanted(path):
            spreadsheet.save(self._table(), path)
        else:
            netcdf.write(self.to_xarray(), path)


class Equilibrium(Path, Stored):
    """This is a path of the population, with the strategy that both produces it and is the best response to it.

    Attributes:
        t: The times, in ascending order.
        theta: The shares, of shape (len(t), states).
        U: The values, of the same shape.
        controls: The optimal controls, of shape (len(t), moves).
        rates: The rates of the moves, of the same shape.
        means: The values of each mean over time, by name.
        zeta: With two states, the share in the first.
        w: With two states, U1 − U2.
        U1: With two states, the value in the first.
        U2: With two states, the value in the second.
        cost: The population's expected cost.
        potential: The potential of the path, or None if the game has none.
        exploitability: The most that one player, in any state at t = 0, gains by a best response to the path.
        error: An estimate of the largest error in `theta` and `U`.
        is_endless: Whether the horizon is infinite. The path then stays as it is at its last time.
        states: The labels of the states.
        moves: The pairs of states that can happen, in the order of the last axis of `rates` and `controls`.
        parameters: The values of the parameters, by name.
        formulas: The model's formulas, as text. Of a large model it has only some.
        warnings: The text of each warning about the result.
        method: The method that found it, in words. A result that an earlier release stored has none.
        statistics: What the method cost, as counts by name. For most paths these are the "intervals" of the mesh, and
            the "work" in passes over one interval.
    """

    def __repr__(self) -> str:
        if len(self.states) > 2:
            return str(self._summary())
        potential = "" if self.potential is None else f", potential {self.potential:.6g}"
        return f"<Equilibrium from ζ = {self.zeta[0]:g} to {self.zeta[-1]:.6g}, w(0) = {self.w[0]:.6g}{potential}>"

    def _summary(self) -> Summary:
        return summaries.path(self) if len(self.states) > 2 else summaries.paths([self], self.warnings)

    def _contents(self) -> Contents:
        return contents.of_path(self)

    def _table(self) -> Contents:
        return contents.of_paths([self], self.warnings, CONSISTENT)

    def plot(self, ax: Axes | None = None, field: str | None = None) -> Axes:
        """Draw one array over time. More than ten states or moves make a heat map.

        Args:
            ax: The axes to draw on. By default a new figure is made.
            field: "theta", "U", "controls", "rates" or "means"; for two states also "zeta", "w", "U1" or "U2"; and for
                an optimum "taxes". By default it is "theta", or for two states "zeta".

        Returns:
            The axes.
        """
        from mfg2gen.output.figures import paths

        return paths.equilibria([self], field, ax)


class Optimum(OptimumData, Equilibrium):
    """This is the path that costs the population least. It has all the attributes of an Equilibrium too.

    It is an equilibrium of the game with its taxes, and `U` and `exploitability` belong to that game. Its `cost` leaves
    the taxes out.

    Attributes:
        taxes: What a player in each state pays per unit of time on top of her cost, of shape (len(t), states).
        terminal_taxes: What she pays in each state at the horizon.
        completeness: That of the list of candidates, of which it is the cheapest. It is "unique" if monotonicity proves
            that there is no other; "consistent" if the search saw no sign of another; and otherwise "partial", as it is
            with `search=False`.
    """

    def __repr__(self) -> str:
        return str(self._summary())

    def _summary(self) -> Summary:
        return summaries.plan(self)


class Equilibria(list[Equilibrium], Stored):
    """This is a list of the equilibria from one start, lowest potential first. Each has its own `method`.

    Attributes:
        completeness: It is "unique" if monotonicity proves that there is no other; "consistent" if the search saw no
            sign of another; and otherwise "partial".
        warnings: The text of each warning about the search or the paths.
    """

    completeness = CONSISTENT

    def __init__(self, members: Iterable[Path], warnings: Iterable[str], completeness: str = CONSISTENT) -> None:
        super().__init__(path if isinstance(path, Equilibrium) else Equilibrium(**vars(path)) for path in members)
        self.warnings, self.completeness = tuple(warnings), completeness

    def __repr__(self) -> str:
        return str(self._summary())

    def _summary(self) -> Summary:
        return summaries.paths(self, self.warnings, self.completeness)

    def _contents(self) -> Contents:
        return contents.of_paths(self._members(), self.warnings, self.completeness)

    def _members(self) -> list[Equilibrium]:
        if not self:
            raise SolveError("The list of equilibria is empty.")
        return self

    def plot(self, ax: Axes | None = None, field: str | None = None) -> Axes:
        """Draw one array of each equilibrium over time.

        Args:
            ax: The axes to draw on. By default a new figure is made.
            field: "theta", "U", "controls", "rates" or "means"; for two states also "zeta", "w", "U1" or "U2". By
                default it is "theta", or for two states "zeta".

        Returns:
            The axes.
        """
        from mfg2gen.output.figures import paths

        return paths.equilibria(self._members(), field, ax)


class Events(EventsData):
    """These are the first events in a game of two states, going back from t = T.

    Attributes:
        monotonicity_loss: The Event at which w first loses monotonicity before any shock, or None.
        shock: The Event at which the first shock forms, or None.
        horizon: The horizon T.
        warnings: The text of each warning about the result.
        method: The method that found it, in words. A result that an earlier release stored has none.
        statistics: What the method cost: the number of "paths" that it followed.
    """

    def __str__(self) -> str:
        loss, shock = self.monotonicity_loss, self.shock
        stays = "w stays monotone until the shock." if shock else "w stays monotone."
        first = f"w loses monotonicity {loss.describe(self.horizon)}." if loss else stays
        return first + (f"\nA shock forms {shock.describe(self.horizon)}." if shock else "\nNo shock forms.")

    def _repr_html_(self) -> str:
        return summaries.events(self).html()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Mark the events in the (ζ, t) plane.

        Args:
            ax: The axes to draw on. By default a new figure is made.

        Returns:
            The axes.
        """
        from mfg2gen.output.figures import fields

        return fields.events(self, ax)


@dataclass(frozen=True, eq=False, repr=False)
class FiniteGame(FiniteGameData):
    """This is the random path of the shares of n + 1 players who all play their equilibrium strategy.

    With two states the shares are those of the first, and have no last axis for the state.

    Attributes:
        t: The times.
        players: Their number.
        shares: All the shares that are possible, of shape (count, states).
        law: The probability of each of those, of shape (len(t), count).
        mean: The expected shares at each time.
        paths: Sample paths, of shape (len(t), paths, states).
        exploitability: The most that one player gains by leaving the mean-field strategy, while the others keep to it.
        states: The labels of the states.
        moves: The pairs of states that can happen, in the order of the last axis of `rates` and `controls`.
        warnings: The text of each warning about the result.
        method: The method that found it, in words. A result that an earlier release stored has none.
        statistics: What the method cost: the number of "slices" of time.
    """

    _find_gain: Callable[[], float] | None = None

    @cached_property
    def exploitability(self) -> float:
        """This is the most that one player gains by leaving the mean-field strategy, while the others keep to it."""
        if self._find_gain is None:
            raise SolveError(
                "A stored game has no solver with which to find this. Ask for it before you store the game."
            )
        return self._find_gain()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_find_gain": None}

    def _summary(self) -> Summary:
        return summaries.finite_game(self, vars(self).get("exploitability"))

    def __repr__(self) -> str:
        return str(self._summary())

    def _repr_html_(self) -> str:
        return self._summary().html()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the law, its mean, and some sample paths.

        Args:
            ax: The axes to draw on. By default a new figure is made.

        Returns:
            The axes.
        """
        from mfg2gen.output.figures import paths

        return paths.finite_game(self, ax)
