"""The whole report."""

from typing import TYPE_CHECKING

from mfg2gen.base.files import StrPath
from mfg2gen.checking import functions, identities, properties, runs
from mfg2gen.checking.finding import Finding
from mfg2gen.checking.points import points
from mfg2gen.emit.source import emit
from mfg2gen.pipeline import derive, solver_for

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


def check(model: "Model | StrPath") -> Report:
    """Test a model's assumptions, its derived equations and its compiled kernels, at the default parameters."""
    equations = derive(model)
    game = solver_for(emit(equations))._game()
    sample = points(game)
    return Report([
        *properties.findings(game, sample),
        *identities.findings(equations, sample),
        *functions.findings(equations, game, sample),
        *runs.findings(game),
    ])  # fmt: skip
