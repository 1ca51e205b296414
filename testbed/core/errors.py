"""The errors that users meet. However long an input is, they repeat only an excerpt of it."""

import math
import re
import reprlib
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Real
from typing import Any

_EXCERPT = 80
_LONGEST_WORD = 240
"""The longest word that a message shows in full, which is enough for any ordinary path."""
_LONGEST_MESSAGE = 900
_LONG_QUOTATION = re.compile(rf"""(?<!\w)(['"])(?:(?!\1).){{{_LONGEST_WORD},}}\1(?!\w)""", re.S)
_LONG_WORD = re.compile(rf"(?<!\S)\S{{{_LONGEST_WORD},}}")
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class InputError(ValueError):
    """The error raised for bad input, such as an unknown name or a file that cannot be read.

    Its message names the cause. The command line prints it, and exits with the status 2.
    """

    def __init__(self, *message: object) -> None:
        super().__init__(*(brief(part) if isinstance(part, str) else part for part in message))


class PluginError(InputError):
    """A user's plugin raised. The original exception is the `__cause__`."""


def unknown(what: str, given: str, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest one that is."""
    names = list(choices)
    nearest = get_close_matches(given.lower(), names, n=1, cutoff=0.5)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    listing = f" Choose from: {', '.join(names)}." if names else " There are none to set."
    return InputError(f"Unknown {what} '{shortened(given)}'.{hint}{listing}")


def interruption(error: BaseException | None) -> KeyboardInterrupt | None:
    """The Ctrl-C behind an error, if any: numba may wrap it in a SystemError."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__cause__ or (None if error.__suppress_context__ else error.__context__)
    return error


def brief(message: str) -> str:
    """Shorten a message's long quotations and words, and escape its control characters."""
    message = _CONTROL.sub(lambda found: repr(found[0])[1:-1], message)
    for pattern in (_LONG_QUOTATION, _LONG_WORD):
        message = pattern.sub(lambda found: shortened(found[0]), message)
    return shortened(message, _LONGEST_MESSAGE)


def excerpt(value: object) -> str:
    """The `repr` of any value, for a message. Python's own fails on a very long integer.

    >>> excerpt([1.5, "a", 10**5000])
    "[1.5, 'a', about 1e5000]"
    """
    return shortened(_Excerpt().repr(value))


class _Excerpt(reprlib.Repr):
    def __init__(self) -> None:
        super().__init__()
        self.maxstring = self.maxother = _EXCERPT

    def repr1(self, x: Any, level: int) -> str:
        """NumPy's numbers are shown as plain ones."""
        return super().repr1(x.item() if isinstance(x, Real) and hasattr(x, "item") else x, level)

    def repr_int(self, x: int, level: int) -> str:
        if abs(x) < 10**self.maxlong:
            return repr(x)
        return f"about {'-' * (x < 0)}1e{round(math.log10(abs(x)))}"


def shortened(text: str, length: int = _EXCERPT) -> str:
    """Cut out the middle of a long text, since paths and messages matter most at their ends."""
    half = (length - 3) // 2
    return text if len(text) <= length else f"{text[:half]}...{text[-half:]}"
