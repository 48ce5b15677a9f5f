"""Equilibria, optima, events and finite games."""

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

    def to_xarray(self) -> "xarray.Dataset":
        """Return the result as a Dataset. Its attributes hold the parameters, the formulas and the warnings as JSON."""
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
    """A path of the population, and the strategy that both produces it and is the best response to it."""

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

    def plot(self, ax: "Axes | None" = None, field: str | None = None) -> "Axes":
        """Draw "theta", "U", "controls", "rates" or "means" over time; or of two states "zeta", "w", "U1" or "U2"."""
        from mfg2gen.output.figures import paths

        return paths.equilibria([self], field, ax)


class Optimum(OptimumData, Equilibrium):
    """The path that costs the population least. `plot` also draws its "taxes"."""

    def __repr__(self) -> str:
        return str(self._summary())

    def _summary(self) -> Summary:
        return summaries.plan(self)


class Equilibria(list[Equilibrium], Stored):
    """A list of equilibria, lowest potential first, with any `warnings` about the search."""

    completeness = CONSISTENT
    """"unique" by monotonicity; "consistent", if the search saw no sign of another; or "partial"."""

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

    def plot(self, ax: "Axes | None" = None, field: str | None = None) -> "Axes":
        """Draw a field of each equilibrium over time. By default it is "theta", or for two states "zeta"."""
        from mfg2gen.output.figures import paths

        return paths.equilibria(self._members(), field, ax)


class Events(EventsData):
    """Going back from t = T: the first loss of monotonicity before any shock, and the first shock. None if none."""

    def __str__(self) -> str:
        loss, shock = self.monotonicity_loss, self.shock
        stays = "w stays monotone until the shock." if shock else "w stays monotone."
        first = f"w loses monotonicity {loss.describe(self.horizon)}." if loss else stays
        return first + (f"\nA shock forms {shock.describe(self.horizon)}." if shock else "\nNo shock forms.")

    def _repr_html_(self) -> str:
        return summaries.events(self).html()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Mark the events in the (ζ, t) plane."""
        from mfg2gen.output.figures import fields

        return fields.events(self, ax)


@dataclass(frozen=True, eq=False, repr=False)
class FiniteGame(FiniteGameData):
    """The shares of the n + 1 players, over time. With two states they are those of the first."""

    _find_gain: Callable[[], float] | None = None

    @cached_property
    def exploitability(self) -> float:
        """The most that one of the players gains by leaving the mean-field strategy, while the others keep to it."""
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

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the law, its mean, and some sample paths."""
        from mfg2gen.output.figures import paths

        return paths.finite_game(self, ax)
