"""Stationary equilibria, and their branches."""

from __future__ import annotations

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
    """This is an equilibrium in which the shares and the values stay as they are.

    Attributes:
        theta: The share of each state.
        U: The value of each state. Without a discount, its mean over the states is 0.
        controls: The optimal control of each move.
        rates: The rate of each move.
        means: The value of each mean, by name.
        mean_cost: The population's cost per unit of time.
        is_isolated: Whether it stands alone, and is not one of a continuum.
        eigenvalues: The 2(d − 1) eigenvalues of the paths near it, in the order of their real parts.
        stability: It is "determinate" if one path leads here from each start nearby, and otherwise "indeterminate",
            "unstable" or "neutral".
        states: The labels of the states.
        moves: The pairs of states that can happen, in the order of the last axis of `rates` and `controls`.
        parameters: The values of the parameters, by name.
        formulas: The model's formulas, as text. Of a large model it has only some.
        warnings: The text of each warning about the result.
        method: The method that found it, in words. A result that an earlier release stored has none.
        statistics: What the search cost: the numbers of "jacobians" and of "policy iterations".
    """

    _find_spectrum: Callable[[], Any] | None = None

    @classmethod
    def _of(cls, steady: StationaryData, find_spectrum: Callable[[], Any] | None = None) -> Stationary:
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
        """These are the eigenvalues of the paths near it. For a large game they are found on first use."""
        return self._spectrum()[0]

    @property
    def stability(self) -> str:
        """This says how the paths near it behave. For a large game it is found on first use."""
        return self._spectrum()[1]

    def _summary(self) -> Any:
        return long_run_tables.one(self)

    def _contents(self) -> Contents:
        return contents.of_stationary([self], self.warnings)

    def plot(self, ax: Axes | None = None, field: str = "theta") -> Axes:
        """Draw one array.

        Args:
            ax: The axes to draw on. By default a new figure is made.
            field: "theta" or "U" by state, or "controls" or "rates" by move.

        Returns:
            The axes.
        """
        return StationaryList([self]).plot(ax, field)

    def to_xarray(self) -> xarray.Dataset:
        """Convert the result for xarray.

        Returns:
            A Dataset, whose attributes hold the parameters, the formulas and the warnings as JSON.
        """
        return super().to_xarray().isel(equilibrium=0, drop=True).assign_attrs(mfg2gen_kind="stationary")


class StationaryList(list[Stationary], Stored):
    """This is a list of stationary equilibria, lowest mean cost first. Each has its own `method`.

    Attributes:
        warnings: The text of each warning about any of them.
    """

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(warning for member in self for warning in member.warnings))

    def __repr__(self) -> str:
        return str(self._summary())

    def _summary(self) -> Any:
        return long_run_tables.several(self, self.warnings)

    def _contents(self) -> Contents:
        return contents.of_stationary(self, self.warnings)

    def plot(self, ax: Axes | None = None, field: str = "theta") -> Axes:
        """Draw one array of each member.

        Args:
            ax: The axes to draw on. By default a new figure is made.
            field: "theta" or "U" by state, or "controls" or "rates" by move.

        Returns:
            The axes.
        """
        from mfg2gen.output.figures import long_run

        return long_run.steady_states(self, field, ax)


class Branches(list[Branch], Stored):
    """This is a list of the curves of stationary equilibria along one parameter.

    Attributes:
        parameter: The name of the parameter that varies.
        bifurcations: The Bifurcations, in ascending order of its value.
        states: The labels of the states.
        moves: The pairs of states that can happen, in the order of the last axis of `rates` and `controls`.
        parameters: The values of the other parameters, by name.
        formulas: The model's formulas, as text. Of a large model it has only some.
        warnings: The text of each warning about the result.
        method: The method that found it, in words. A result that an earlier release stored has none.
        statistics: What the method cost: the number of "jacobians".
    """

    def __init__(self, diagram: BranchesData) -> None:
        super().__init__(diagram.branches)
        self._diagram, self.parameter, self.bifurcations = diagram, diagram.parameter, diagram.bifurcations
        self.states, self.moves = diagram.network.states, diagram.network.moves
        self.parameters, self.formulas, self.warnings = diagram.parameters, diagram.formulas, diagram.warnings

    @property
    def method(self) -> str:
        """This says how the branches were found."""
        return self._diagram.method

    @property
    def statistics(self) -> dict[str, int]:
        """This says what they cost."""
        return dict(self._diagram.statistics)

    def __repr__(self) -> str:
        return str(self._summary())

    def _summary(self) -> Any:
        return long_run_tables.diagram(self._diagram)

    def _contents(self) -> Contents:
        return contents.of_diagram(self._diagram)

    def plot(self, ax: Axes | None = None, field: Any = None) -> Axes:
        """Draw the bifurcation diagram.

        Args:
            ax: The axes to draw on. By default a new figure is made.
            field: A state, a mean, or "mean_cost". By default it is the share that varies most; or with more than six
                states, the largest share.

        Returns:
            The axes.
        """
        from mfg2gen.output.figures import long_run

        return long_run.diagram(self._diagram, field, ax)


def listed(
    steady_states: Iterable[StationaryData], find_spectrum: Callable[[StationaryData], Any] | None = None
) -> StationaryList:
    return StationaryList(Stationary._of(x, find_spectrum and partial(find_spectrum, x)) for x in steady_states)
