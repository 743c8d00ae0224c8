"""The one exception that the commands show as a line of text instead of a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class RppgError(Exception):
    """A problem that the user can fix. The message is one line: the cause, then the remedy."""


def unknown(what: str, name: str, known: Iterable[str]) -> RppgError:
    """The error for a misspelt name, with the closest match and all the choices."""
    choices = sorted(known)
    guess = "".join(f" Did you mean {match}?" for match in get_close_matches(name, choices, n=1))
    return RppgError(f"Unknown {what} {name!r}.{guess} Choose from: {', '.join(choices)}.")
