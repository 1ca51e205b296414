"""The errors that users meet."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A user's mistake. The message names the cause; the command line exits 2 with it."""


class PluginError(InputError):
    """A user's plugin raised. The original exception is the `__cause__`."""


def unknown(what: str, given: str, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest one that is."""
    names = list(choices)
    nearest = get_close_matches(given.lower(), names, n=1, cutoff=0.5)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    listing = f" Choose from: {', '.join(names)}." if names else " There are none to set."
    return InputError(f"Unknown {what} '{given}'.{hint}{listing}")
