"""The errors that a user can mend."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input or settings. The message names the file and the cause.

    Examples:
        >>> import obs
        >>> try:
        ...     obs.read("absent.csv")
        ... except obs.InputError as error:
        ...     print(error)
        absent.csv does not exist
    """


class DiskFullError(OSError):
    """There is no room for an output. The message names it."""


def is_bad_input(error: BaseException) -> bool:
    """Whether the user's input is to blame, and not the machine."""
    return isinstance(error, InputError) and not isinstance(error, OSError)


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower(), names, n=1)
    if near:
        return f"Did you mean {names[near[0]]}?"
    listed = list(names.values())
    return f"Known: {', '.join(listed[:30]) or 'none'}{', ...' if len(listed) > 30 else ''}."
