"""The ways a run can end badly, each with the command's exit status."""

from __future__ import annotations

import contextlib
import difflib
import logging
from collections.abc import Iterable, Iterator


class Error(Exception):
    """A failure whose message is written for the user."""

    status = 1


class InputError(Error, ValueError):
    """A case, file or folder cannot be used."""

    status = 2


class ConvergenceError(Error, RuntimeError):
    """No equilibrium was found; every converged step is kept."""

    status = 3


class Stopped(Error):
    """A signal, the time limit or a full disk stopped the run, which can be resumed."""

    status = 4


def choices(word: object, known: Iterable[object]) -> str:
    """The end of a message about an unknown name: the nearest known one, and all of them."""
    names = [str(name) for name in known]
    folded = {name.casefold(): name for name in names}
    near = difflib.get_close_matches(str(word).casefold(), folded, n=1)
    guess = f"Did you mean {folded[near[0]]!r}? " if near else ""
    more = f" and {len(names) - 30} more" if len(names) > 30 else ""
    return f"{guess}Known: {', '.join(names[:30]) or 'none'}{more}"


def find_name(word: object, known: Iterable[str]) -> str | None:
    """The known name that `word` means, in any letter case, or None."""
    names = list(known)
    if str(word) in names:
        return str(word)
    alike = [name for name in names if name.casefold() == str(word).strip().casefold()]
    if len(alike) > 1:
        raise InputError(f"{word!r} is ambiguous: it could be {' or '.join(map(repr, alike))}")
    return alike[0] if alike else None


def require_name(word: object, known: Iterable[str], key: str, what: str) -> str:
    """As `find_name`, but an unknown name is an error about the case's `key`."""
    names = list(known)
    name = find_name(word, names)
    if name is None:
        raise InputError(f"{key}: there is no {what} {str(word)!r}. {choices(word, names)}")
    return name


@contextlib.contextmanager
def concerning(key: object) -> Iterator[None]:
    """Put the key or file that input errors in this block are about before their message."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


@contextlib.contextmanager
def unwarned() -> Iterator[None]:
    """For models that are derived from the user's, of whose faults they have been told."""

    log = logging.getLogger("fe2frac")

    def drop(record: logging.LogRecord) -> bool:
        return False

    log.filters.insert(0, drop)
    try:
        yield
    finally:
        log.removeFilter(drop)
