"""Model → NetworkDerivation: its program, once it is known to meet the assumptions."""

from dataclasses import dataclass
from functools import cached_property

from mfg2gen.analysis import assumptions
from mfg2gen.analysis.analysis import Analysis
from mfg2gen.errors import ModelError
from mfg2gen.programs.program import Program
from mfg2gen.symbolic.derivation.assembly import Parts, assemble, parts_of
from mfg2gen.symbolic.derivation.gaps import refuse_gaps
from mfg2gen.symbolic.model import Model
from mfg2gen.symbolic.trees import KINKED


@dataclass(frozen=True, eq=False)
class NetworkDerivation:
    model: Model
    parts: Parts
    program: Program

    @classmethod
    def of(cls, model: Model, with_pools: bool = True) -> "NetworkDerivation":
        parts = parts_of(model, with_pools)
        return cls(model, parts, assemble(model, parts))

    @cached_property
    def analysis(self) -> Analysis:
        """At the defaults."""
        return Analysis(self.program, self.model._defaults, self.model.horizon)


def derive_network(model: Model) -> NetworkDerivation:
    """Or raise a ModelError that names the assumption that the model breaks."""
    derivation = NetworkDerivation.of(model)
    refuse_gaps(model, derivation.analysis)
    try:
        try:
            assumptions.inspect(derivation.analysis)
        except assumptions.NotConvexAlone as doubt:
            try:
                derivation = NetworkDerivation.of(model, with_pools=False)
            except ModelError:
                raise doubt from None
            assumptions.inspect(derivation.analysis)
            if any(term.has(*KINKED) for cost in derivation.parts.costs for terms in cost.joint for term in terms):
                raise  # Its Hessian does not show a kink that bends down.
    except ValueError as error:
        raise ModelError(str(error)) from None
    return derivation
