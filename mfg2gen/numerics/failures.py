"""The ways in which an iteration may fail."""


class Stalled(Exception):
    """An iteration does not converge. The text says how, for the user who hears of it if no other method does."""


class OutOfBudget(Stalled):
    """The work that was allowed for this attempt has been spent."""


class TooManySteps(Stalled):
    """A curve did not end within the steps that were allowed."""
