"""Aliases: the field's usual terms for built-in names, keys and values released under others.

Either spelling may be typed. Identities and stored files hold the released one, so both give the
same point. Whatever is shown to the user keeps the spelling that was typed.
"""

import re
from collections.abc import Collection, Mapping
from typing import Any

from testbed.core.components.builtins import BUILTINS
from testbed.core.errors import InputError

# Each entry maps a released spelling to the usual term.
NAMES = {"channel": {"burst": "gilbert-elliott"}}
KEYS = {
    "codec dct": {"segment": "resync_interval", "spread": "interleave", "refresh": "intra_refresh"},
    "codec jpeg": {"segment": "restart_interval"},
    "code": {"distance": "free_distance"},
    "protection": {"depth": "list_size"},
    "channel": {"length": "burst_length", "burst": "burst_length"},
    "conceal": {"toll": "mv_penalty", "back": "ref_frames", "ahead": "lookahead"},
    "deblock": {"loop": "in_loop"},
}
"""The aliases of keys, for one component or for every built-in of a kind that has the key."""
VALUES = {("protection", "allocate"): {"equal": "eep", "optimal": "uep"}}


def released_name(kind: str, name: str) -> str:
    return _released(NAMES.get(kind, {}), name)


def usual_keys(kind: str, name: str, keys: Collection[str]) -> dict[str, str]:
    """Map each of a component's keys to its usual term. A plugin's keys have no aliases."""
    terms = KEYS.get(f"{kind} {name}", KEYS.get(kind, {})) if name in BUILTINS[kind] else {}
    return {key: terms.get(key, key) for key in keys}


def usual_values(kind: str, name: str, key: str) -> Mapping[str, str]:
    return VALUES.get((kind, key), {}) if name in BUILTINS[kind] else {}


def as_released(
    kind: str, name: str, keys: Collection[str], given: Mapping[str, Any]
) -> dict[str, Any]:
    """`given` in the released spelling, in the same order.

    >>> as_released("conceal", "bma", ["band", "toll"], {"mv_penalty": 4, "band": 2})
    {'toll': 4, 'band': 2}
    """
    terms = usual_keys(kind, name, keys)
    found: dict[str, Any] = {}
    for typed, value in given.items():
        key = _released(terms, typed)
        if key in found:
            raise InputError(
                f"{kind} '{name}': {terms[key]} and {key} are the same key. Give only one."
            )
        is_text = isinstance(value, str)
        found[key] = _released(usual_values(kind, name, key), value) if is_text else value
    return found


def terms_in(typed: str) -> list[str]:
    """Return the aliases that occur among the words of `typed`."""
    known = {term for terms in (*KEYS.values(), *VALUES.values()) for term in terms.values()}
    return sorted(known.intersection(re.findall(r"\w+", typed.lower())))


def as_usual(
    kind: str, name: str, given: Mapping[str, Any], terms: Collection[str]
) -> dict[str, Any]:
    """Undoes `as_released`, for these usual terms.

    >>> as_usual("conceal", "bma", {"toll": 4, "back": 1}, ["mv_penalty"])
    {'mv_penalty': 4, 'back': 1}
    """
    if not terms:
        return dict(given)
    found = {}
    for key, usual in usual_keys(kind, name, given).items():
        value = usual_values(kind, name, key).get(given[key])
        found[usual if usual in terms else key] = value if value in terms else given[key]
    return found


def axis_spellings(axis: str) -> set[str]:
    """Return all spellings of a swept key such as `conceal.back`, with or without its option."""
    option, _, key = axis.rpartition(".")
    kind = option.rstrip("0123456789")
    scopes = (terms for scope, terms in KEYS.items() if scope.split()[0] == kind)
    keys = {key, *(terms[key] for terms in scopes if key in terms)}
    return {axis, *keys, *(f"{option}.{each}" for each in keys)}


def _released(terms: Mapping[str, str], typed: str) -> str:
    return next((ours for ours, usual in terms.items() if usual == typed.lower()), typed)
