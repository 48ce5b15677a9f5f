"""The errors and the warning that a user can meet."""

from collections.abc import Iterable

_QUOTED, _LISTED = 200, 40  # The most characters of a value, and the most names, that a message has.


class Error(Exception):
    """This is anything that a user can cause. The message names the cause and the fix."""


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
    """This is a warning about a result. Its text is also kept on the result."""


def brief(value: object) -> str:
    """Return a user's value as a message quotes it: in one line, and only the start of a long list."""
    import reprlib

    shortener = reprlib.Repr()
    shortener.maxstring = shortener.maxother = _QUOTED
    shortener.maxlist = shortener.maxtuple = shortener.maxdict = 8
    text = " ".join(part.strip() for part in shortener.repr(value).splitlines())
    return text if len(text) <= _QUOTED else f"{text[:_QUOTED]} ..."


def unknown(kind: str, name: object, valid: Iterable[str]) -> str:
    """Return the message for a name that is not among `valid`, with the nearest one that is."""
    from difflib import get_close_matches

    names = list(valid)
    if not names:
        return f"Unknown {kind} {brief(name)}: there are none."
    nearest = get_close_matches(str(name)[:_QUOTED], names, n=1, cutoff=0)[0]
    listed = ", ".join(names[:_LISTED]) + (f", and {len(names) - _LISTED} more" if len(names) > _LISTED else "")
    return f"Unknown {kind} {brief(name)}. Did you mean {nearest!r}? The valid names are: {listed}."
