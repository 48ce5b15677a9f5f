"""The whole report."""

from typing import TYPE_CHECKING

from mfg2gen.assembly import family_of
from mfg2gen.base.files import StrPath
from mfg2gen.checking import functions, identities, network, properties, runs
from mfg2gen.checking.finding import Finding
from mfg2gen.checking.points import points
from mfg2gen.emit.source import emit
from mfg2gen.output.summary import Summary
from mfg2gen.pipeline import derivation_of
from mfg2gen.solving.grids.line import LineGrid
from mfg2gen.solving.line.view import Line
from mfg2gen.symbolic.equations import Equations
from mfg2gen.symbolic.network.equations import NetworkEquations

if TYPE_CHECKING:
    from mfg2gen.symbolic.model import Model


class Report(list[Finding]):
    """This is a list of Findings. It prints a line for each.

    Attributes:
        ok: Whether the derivation and the kernels are right. The model may still lack some properties.
    """

    @property
    def ok(self) -> bool:
        """This says whether the derivation and the kernels are right. The model may still lack some properties."""
        return not any(finding.required and finding.status == "failed" for finding in self)

    def __repr__(self) -> str:
        return "\n".join(map(str, self))

    def _repr_html_(self) -> str:
        rows = [(finding.sign, finding.claim, finding.detail) for finding in self]
        return Summary(self.conclusion(), ["", "claim", "detail"], rows).html()

    def conclusion(self) -> str:
        """Sum up the report.

        Returns:
            One sentence.
        """
        if self.ok:
            return "The derivation and the kernels are right."
        return "The model or its kernels failed a test: do not trust its results."


def check(model: "Model | StrPath") -> Report:
    """Test a model's assumptions, its derived equations and its compiled kernels, at the default parameters.

    Args:
        model: A Model, or the path of a file that defines `model`.

    Returns:
        The findings. Their `ok` says whether the results can be trusted.
    """
    derivation = derivation_of(model)
    game = family_of(emit(derivation))()
    if derivation.reduction is None:
        return Report([*network.properties(game), *network.findings(NetworkEquations(derivation), game)])
    equations, line = Equations(derivation), game.view(Line)
    sample, (convexity, growth) = points(line), properties.of_the_costs(derivation.analysis)
    return Report([
        convexity,
        growth,
        *properties.findings(line, sample),
        *identities.findings(equations, sample),
        *functions.findings(equations, line, sample),
        *runs.findings(LineGrid(game), is_superlinear=growth.status != "failed"),
        *network.findings(equations, game),
    ])  # fmt: skip
