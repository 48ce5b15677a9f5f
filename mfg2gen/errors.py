"""The errors and the warning that a user can meet."""

from collections.abc import Iterable


class Error(Exception):
    """Anything that a user can cause. The message names the cause and the fix."""


class ModelError(Error):
    """The model is miswritten, or breaks an assumption."""


class BuildError(Error):
    """The kernels could not be compiled, published or loaded."""


class SolveError(Error):
    """A run was refused or stopped, or a result could not be stored or read."""


class DoesNotApply(SolveError):
    """A method cannot treat this game, or not in any reasonable time, although the game is valid."""


class NeedsTwoStates(SolveError, AttributeError):
    """What was asked for exists only in a game of two states."""


class ResultWarning(UserWarning):
    """A doubt about a result. Its text is also kept on the result."""


def unknown(kind: str, name: object, valid: Iterable[str]) -> str:
    """The message for a name that is not among `valid`, with the nearest one that is."""
    from difflib import get_close_matches

    names = list(valid)
    if not names:
        return f"Unknown {kind} {name!r}: there are none."
    nearest = get_close_matches(str(name), names, n=1, cutoff=0)[0]
    return f"Unknown {kind} {name!r}. Did you mean {nearest!r}? The valid names are: {', '.join(names)}."
