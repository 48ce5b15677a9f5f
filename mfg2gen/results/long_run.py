"""Stationary equilibria, and their branches."""

from collections.abc import Callable, Iterable
from dataclasses import fields
from functools import partial
from typing import TYPE_CHECKING, Any

from mfg2gen.base.arrays import Array
from mfg2gen.errors import SolveError
from mfg2gen.output import long_run_tables
from mfg2gen.output.files import contents
from mfg2gen.output.files.schema import Contents
from mfg2gen.records.long_run import Branch, BranchesData, StationaryData
from mfg2gen.results.records import Stored

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes


class Stationary(StationaryData, Stored):
    """This is a state in which the shares and the values stay as they are."""

    _find_spectrum: Callable[[], Any] | None = None

    @classmethod
    def of(cls, steady: StationaryData, find_spectrum: Callable[[], Any] | None = None) -> "Stationary":
        result = cls(**vars(steady))
        vars(result)["_find_spectrum"] = find_spectrum
        return result

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _spectrum(self) -> tuple[Array, str]:
        if self.known_eigenvalues is None or self.known_stability is None:
            if self._find_spectrum is None:
                raise SolveError("Its eigenvalues were not asked for before it was stored. Call `stationary` again.")
            eigenvalues, stability, _ = self._find_spectrum()
            vars(self).update(known_eigenvalues=eigenvalues, known_stability=stability)
            return eigenvalues, stability
        return self.known_eigenvalues, self.known_stability

    @property
    def eigenvalues(self) -> Array:
        """The 2(d − 1) of the paths near it, by their real parts. For a large game they take a while."""
        return self._spectrum()[0]

    @property
    def stability(self) -> str:
        """ "determinate" if one path leads here from each start nearby; or "indeterminate", "unstable" or "neutral"."""
        return self._spectrum()[1]

    def _summary(self) -> Any:
        return long_run_tables.one(self)

    def _contents(self) -> Contents:
        return contents.of_stationary([self], self.warnings)

    def plot(self, ax: "Axes | None" = None, field: str = "theta") -> "Axes":
        """Draw "theta" or "U" by state, or "controls" or "rates" by move."""
        return StationaryList([self]).plot(ax, field)

    def to_xarray(self) -> "xarray.Dataset":
        """Return the result as a Dataset. Its attributes hold the parameters, the formulas and the warnings as JSON."""
        return super().to_xarray().isel(equilibrium=0, drop=True).assign_attrs(mfg2gen_kind="stationary")


class StationaryList(list[Stationary], Stored):
    """Lowest mean cost first."""

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(warning for member in self for warning in member.warnings))

    def __repr__(self) -> str:
        return str(self._summary())

    def _summary(self) -> Any:
        return long_run_tables.several(self, self.warnings)

    def _contents(self) -> Contents:
        return contents.of_stationary(self, self.warnings)

    def plot(self, ax: "Axes | None" = None, field: str = "theta") -> "Axes":
        """Draw "theta" or "U" by state, or "controls" or "rates" by move, for each."""
        from mfg2gen.output.figures import long_run

        return long_run.steady_states(self, field, ax)


class Branches(list[Branch], Stored):
    """Curves of stationary equilibria along the `parameter`, with their `bifurcations` in ascending order."""

    def __init__(self, diagram: BranchesData) -> None:
        super().__init__(diagram.branches)
        self._diagram, self.parameter, self.bifurcations = diagram, diagram.parameter, diagram.bifurcations
        self.states, self.moves = diagram.network.states, diagram.network.moves
        self.parameters, self.formulas, self.warnings = diagram.parameters, diagram.formulas, diagram.warnings

    @property
    def method(self) -> str:
        """How the branches were found."""
        return self._diagram.method

    @property
    def statistics(self) -> dict[str, int]:
        """What they cost."""
        return dict(self._diagram.statistics)

    def __repr__(self) -> str:
        return str(self._summary())

    def _summary(self) -> Any:
        return long_run_tables.diagram(self._diagram)

    def _contents(self) -> Contents:
        return contents.of_diagram(self._diagram)

    def plot(self, ax: "Axes | None" = None, field: Any = None) -> "Axes":
        """The bifurcation diagram, of one state's share, one mean, or "mean_cost".

        By default it is the share that varies most; or with more than six states, the largest share.
        """
        from mfg2gen.output.figures import long_run

        return long_run.diagram(self._diagram, field, ax)


def listed(
    steady_states: Iterable[StationaryData], find_spectrum: Callable[[StationaryData], Any] | None = None
) -> StationaryList:
    return StationaryList(Stationary.of(x, find_spectrum and partial(find_spectrum, x)) for x in steady_states)
