"""The whole report."""

from typing import TYPE_CHECKING

from mfg2gen.base.files import StrPath
from mfg2gen.checking import functions, identities, network, properties, runs
from mfg2gen.checking.finding import Finding
from mfg2gen.checking.points import points
from mfg2gen.emit.source import emit
from mfg2gen.output.summary import Summary
from mfg2gen.pipeline import derivation_of
from mfg2gen.solver import cases_of
from mfg2gen.symbolic.equations import Equations
from mfg2gen.symbolic.network.equations import NetworkEquations

if TYPE_CHECKING:
    from mfg2gen.symbolic.model import Model


class Report(list[Finding]):
    """Findings, each with a `claim`, a `status` and a `detail`. It prints a line for each."""

    @property
    def ok(self) -> bool:
        """Whether the derivation and the kernels are right. The model may still lack some properties."""
        return not any(finding.required and finding.status == "failed" for finding in self)

    def __repr__(self) -> str:
        return "\n".join(map(str, self))

    def _repr_html_(self) -> str:
        rows = [(finding.verdict, finding.claim, finding.detail) for finding in self]
        return Summary(self.conclusion(), ["", "claim", "detail"], rows).html()

    def conclusion(self) -> str:
        if self.ok:
            return "The derivation and the kernels are right."
        return "The model or its kernels failed a test: do not trust its results."


def check(model: "Model | StrPath") -> Report:
    """Test a model's assumptions, its derived equations and its compiled kernels, at the default parameters."""
    derivation = derivation_of(model)
    case = cases_of(emit(derivation))()
    if derivation.reduction is None:
        return Report([*network.properties(case.network), *network.findings(NetworkEquations(derivation), case)])
    equations, game = Equations(derivation), case.line
    sample, (convexity, growth) = points(game), properties.of_the_costs(derivation.analysis)
    return Report([
        convexity,
        growth,
        *properties.findings(game, sample),
        *identities.findings(equations, sample),
        *functions.findings(equations, game, sample),
        *runs.findings(game, is_superlinear=growth.status != "failed"),
        *network.findings(equations, case),
    ])  # fmt: skip
