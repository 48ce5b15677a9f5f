"""Points of the simplex at which the assumptions are tested."""

import numpy as np

from mfg2gen.analysis import controls
from mfg2gen.analysis.analysis import MAX_ENTRIES, MAX_POINTS
from mfg2gen.analysis.instances import Instances
from mfg2gen.base.arrays import Array
from mfg2gen.programs.program import Section, Tie


class BrokenAssumption(ValueError):
    """The game breaks an assumption, and the text says which and where.

    Whoever asked turns it into the error that a user meets.
    """


class Sample:
    """These are some shares and times, with the sums and the bounds there. Of too many, an even choice is kept."""

    def __init__(self, instances: Instances, shares: Array, times: Array) -> None:
        self.instances, self.analysis, self.program = instances, instances.analysis, instances.program
        self.network = self.program.network
        count = min(MAX_POINTS, 1 + MAX_ENTRIES // self.program.size, len(times))
        kept = np.linspace(0, len(times) - 1, count).round().astype(int)
        self.shares, self.times = shares[kept], times[kept]
        self.slots = self.analysis.slots_at(self.shares, self.times, Section.SUMS)
        self.bounds = controls.bounds(self.analysis, self.slots, self.times)
        """These are the low and the high bound of each control, of shape (2, links, points)."""
        self.is_tied = np.zeros(self.program.size, bool)
        """This marks each slot that is a control which a pool or a joint cost may hold back."""
        for problems in self.program.problems:
            self.is_tied[problems.unknown] = problems.tie is not Tie.ALONE

    def place(self, point: int) -> str:
        """Name one of the points, for a message."""
        return self.instances.place_of(self.shares[point], self.times[point])
