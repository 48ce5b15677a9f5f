"""A game of any number of states as a program. This is what is emitted, solved and analysed."""

from collections.abc import Iterator
from enum import Enum, IntFlag, StrEnum, auto
from typing import NamedTuple

import numpy as np

from mfg2gen.base.arrays import Indices
from mfg2gen.formulas.graph import Formula, nodes
from mfg2gen.programs.steps import Descent, Loop, Purpose, Root, Step, loops_in
from mfg2gen.records.network import Network


class Section(IntFlag):
    """These are the parts of a program, in the order in which they run.

    Each needs only U, θ and the sections before it.
    """

    SUMS = auto()
    """These are the means, and the other sums that formulas share."""
    COUPLINGS = auto()
    """This is the part of each cost that is free of controls."""
    CHOICE = auto()
    """These are the optimal controls."""
    RATES = auto()
    """These are the rates, for any controls."""
    EFFORTS = auto()
    """This is the rest of each cost, for any controls."""
    LEVELS = auto()
    """These are numbers that pass 0 wherever one of the above has a kink."""
    POTENTIAL = auto()
    """These are a potential that the user gave, and its gradient. It needs only the sums."""
    TERMINAL = auto()
    """These are the terminal costs. It needs no other section, and nor does the next."""
    DISCOUNT = auto()
    LINK_VALUES = auto()
    LINK_FLOWS = auto()
    LINK_POINT = auto()
    """These three are made from the others: see fusion.py."""
    DRIFT = auto()
    """This is h − ρU and g. The kernels have this section themselves."""


POLICY = Section.SUMS | Section.CHOICE | Section.RATES
"""These are the sections that lead to the optimal rates."""
RUNNING = POLICY | Section.COUPLINGS | Section.EFFORTS
DRIFT = RUNNING | Section.DRIFT


class Slots(NamedTuple):
    """These are the places of the quantities of a game."""

    # One for each state.
    values: Indices
    shares: Indices
    couplings: Indices
    efforts: Indices
    terminal: Indices
    gradient: Indices
    """This is that of a given potential, if the costs must agree with it. Otherwise there are none."""
    # One for each link.
    gains: Indices
    controls: Indices
    rates: Indices
    # Any number.
    means: Indices
    levels: Indices
    discount: Indices
    potential: Indices


class Cost(Enum):
    """These are the two costs that hold no control. The value is the word for each in a message."""

    RUNNING = "running"
    TERMINAL = "terminal"

    @property
    def sections(self) -> Section:
        """These are all the sections that must run to find it."""
        return Section.SUMS | Section.COUPLINGS if self is Cost.RUNNING else Section.TERMINAL

    def among(self, slots: Slots) -> Indices:
        """Return its slot for each state."""
        return slots.couplings if self is Cost.RUNNING else slots.terminal


class Tie(StrEnum):
    """This says how a control is tied to the others of its state."""

    ALONE = auto()
    POOLED = auto()
    """A weighted sum of it and others has a cost too. That sum, the level of the pool, is an unknown of this kind."""
    JOINT = auto()
    """Some term holds it with others. Its whole cost is then in a Descent."""


NO_LINK = -1


class Problems(NamedTuple):
    """These are problems of one shape, each in one unknown: to minimise cost(m) − gain × m between the bounds."""

    loop: Loop
    """It is never run. Its outputs are the five formulas below, in `CONTROL` and in the columns that it reads."""
    tie: Tie
    may_be_linear: bool
    unknown: Indices
    gain: Indices
    stiffness: Indices
    """These three are slots. The stiffness is the curvature that a smoothing of 1 adds to a linear cost."""
    state: Indices
    link: Indices
    """It is NO_LINK for the level of a pool."""

    @property
    def cost(self) -> Formula:
        return self.loop.outputs[0]

    @property
    def slope(self) -> Formula:
        return self.loop.outputs[1]

    @property
    def curvature(self) -> Formula:
        return self.loop.outputs[2]

    @property
    def bounds(self) -> tuple[Formula, Formula]:
        return self.loop.outputs[3], self.loop.outputs[4]


class Program(NamedTuple):
    network: Network
    parameters: int
    """This says how many the model has."""
    size: int
    """This is the number of slots."""
    slots: Slots
    sections: dict[Section, list[Step]]
    problems: list[Problems]
    driven: Indices
    """These are the unknowns that have a gain, or share a cost with others."""

    @property
    def stiffness(self) -> Indices:
        """These are the slots of all the unknowns' stiffnesses."""
        return np.concatenate([problems.stiffness for problems in self.problems])

    @property
    def iterates(self) -> bool:
        """This says whether some control has no closed form."""
        return any(isinstance(step, Root | Descent) for step in self.sections[Section.CHOICE])

    @property
    def gain_steps(self) -> list[Step]:
        """These are the first steps of the choice, which find the gains."""
        count = 1 + sum(loop.purpose is Purpose.GAIN for loop in self.loops(Section.CHOICE))
        return self.sections[Section.CHOICE][:count]

    @property
    def descents(self) -> Iterator[Descent]:
        """These are the steps that find joint controls."""
        return (step for step in self.sections[Section.CHOICE] if isinstance(step, Descent))

    def steps(self, sections: Section) -> list[Step]:
        """Return the steps of some sections, in the order in which they run."""
        return [step for section in sections for step in self.sections[section]]

    def loops(self, sections: Section, purpose: Purpose | None = None) -> list[Loop]:
        """Return the loops of some sections, or only those of one purpose."""
        return [loop for loop in loops_in(self.steps(sections)) if purpose in (None, loop.purpose)]

    def parts(self, sections: Section) -> list[Formula]:
        """Return every part of every formula in some sections."""
        return [part for loop in self.loops(sections) for part in nodes(*loop.outputs)]
