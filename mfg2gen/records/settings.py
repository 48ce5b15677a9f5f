"""The formulations, and the options of one run."""

from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Array


class Formulation(NamedTuple):
    name: str
    grid: str
    fields: tuple[str, ...]
    orders: tuple[int, ...]
    """These are the orders of accuracy on offer; none if there is no grid error."""
    potential: str | None = None
    """This is the field whose slope the scheme works with."""

    @property
    def is_dual(self) -> bool:
        return self.grid == "upsilon"


FORMULATIONS = {
    formulation.name: formulation
    for formulation in (
        Formulation("players", "zeta", ("U1", "U2", "w"), (1,)),
        Formulation("primal", "zeta", ("w",), (1, 5)),
        Formulation("potential", "zeta", ("Upsilon", "w"), (1, 5), "Upsilon"),
        Formulation("dual", "upsilon", ("Z",), (1, 5)),
        Formulation("dual_potential", "upsilon", ("Phi", "Z"), (1, 5), "Phi"),
        Formulation("characteristics", "zeta", ("w", "U1", "U2", "count"), ()),
    )
}

ON_THE_SIMPLEX = {
    formulation.name: formulation
    for formulation in (
        Formulation("players", "nodes", ("U",), (1,)),
        Formulation("potential", "nodes", ("Psi",), (1,), "Psi"),
        Formulation("characteristics", "nodes", ("U", "count"), ()),
    )
}

SNAPSHOTS = np.arange(6) / 5
"""These are the times that are kept by default, as fractions of the horizon."""


class Settings(NamedTuple):
    formulation: Formulation
    n: int
    times: Array
    dt: float | None = None
    order: int = 1
    upsilon_range: tuple[float, float] | None = None
    threads: int | None = None
    tolerance: float | None = None
