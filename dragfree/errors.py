"""The two ways in which dragfree reports trouble."""

import logging
import shlex
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

#: Where warnings and news go. The command prints them, and a notebook shows the warnings.
LOG = logging.getLogger("dragfree")


class InputError(ValueError):
    """Bad input, found before any long work. The command exits with status 2."""


class RunError(RuntimeError):
    """A run that started and could not finish. The command exits with status 1."""


@contextmanager
def blaming(prefix: str, *kinds: type[Exception]) -> Iterator[None]:
    """Put a prefix, such as a key or a path and a colon, ahead of an InputError that the block raises.

    If ``kinds`` are given, those errors are caught instead, and each becomes such an InputError.
    """
    caught = kinds or (InputError,)
    try:
        yield
    except caught as error:
        kind = type(error) if isinstance(error, InputError) else InputError
        raise kind(f"{prefix}{getattr(error, 'strerror', None) or error}") from None


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return the end of an error message: the choice nearest to a mistyped word, or all of them."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(word.lower(), by_lower, n=1)
    if nearest:
        return f"did you mean '{by_lower[nearest[0]]}'?"
    return "choose from " + ", ".join(by_lower.values())


def command(*words: str | Path) -> str:
    """Return a command for a message to suggest, as a shell would take it."""
    texts = (f"./{word}" if isinstance(word, Path) and str(word)[0] == "-" else str(word) for word in words)
    return shlex.join(["dragfree", *texts])
