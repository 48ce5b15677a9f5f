"""Model → Derivation: its program, once it is known to meet the assumptions, and for two states its reduction."""

from dataclasses import dataclass

from mfg2gen.analysis import assumptions, doubts
from mfg2gen.analysis.analysis import Analysis, Formulas
from mfg2gen.analysis.convexity import NotConvexAlone
from mfg2gen.analysis.findings import Findings
from mfg2gen.analysis.sample import BrokenAssumption
from mfg2gen.errors import ModelError
from mfg2gen.programs.program import Program
from mfg2gen.symbolic.derivation.assembly import Parts, assemble, parts_of
from mfg2gen.symbolic.derivation.gaps import refuse_gaps
from mfg2gen.symbolic.derivation.two_states import Reduction, reduce_to_the_line
from mfg2gen.symbolic.model import Model
from mfg2gen.symbolic.trees import KINKED


@dataclass(frozen=True, eq=False)
class Derivation:
    """This is what the kernels are emitted from, and what the equations show."""

    model: Model
    parts: Parts
    analysis: Analysis
    rates_jump: bool
    """These two are at the default parameters."""
    reduction: Reduction | None
    """This is the game on the line θ = (ζ, 1 − ζ), if it has two states."""

    @property
    def program(self) -> Program:
        return self.analysis.program


def derive(model: Model) -> Derivation:
    """Derive a model, or raise a ModelError that names the assumption that it breaks."""
    if not isinstance(model, Model):
        raise ModelError(f"Expected an mfg2gen.Model, not {model!r}.")
    parts, analysis = _assembled(model, with_pools=True)
    refuse_gaps(model, analysis)
    try:
        try:
            rates_jump = assumptions.inspect(analysis, doubts.of(analysis))
        except NotConvexAlone as refusal:
            parts, analysis = _without_pools(model, refusal)
            rates_jump = False
    except BrokenAssumption as error:
        raise ModelError(str(error)) from None
    reduction = reduce_to_the_line(model, parts) if len(model.network.states) == 2 else None
    return Derivation(model, parts, analysis, rates_jump, reduction)


def _assembled(model: Model, with_pools: bool) -> tuple[Parts, Analysis]:
    parts = parts_of(model, with_pools)
    return parts, Analysis(Formulas(assemble(model, parts), {}, Findings()), model._defaults, model.horizon)


def _without_pools(model: Model, refusal: NotConvexAlone) -> tuple[Parts, Analysis]:
    """Treat the pools as joint costs, which may be convex as a whole. If that cannot be shown, the refusal stands."""
    try:
        parts, analysis = _assembled(model, with_pools=False)
    except ModelError:
        raise refusal from None
    assumptions.inspect(analysis, doubts.of(analysis))
    if any(term.has(*KINKED) for cost in parts.costs for terms in cost.joint for term in terms):
        raise refusal  # Its Hessian does not show a kink that bends down.
    return parts, analysis
