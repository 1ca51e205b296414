"""Writes docs/components.md from the registry: `python -m tests.manual.components_page`."""

import textwrap
from collections import defaultdict
from pathlib import Path

from testbed.core.components.builtins import BUILTINS
from testbed.core.components.catalogue import catalogue

PAGE = Path(__file__).resolve().parents[2] / "docs" / "components.md"
LONGEST_REPEATED = 8
"""In words. A longer meaning is given once, and then referred to."""

OPENING = """\
# Components

This page lists every built-in component, and the keys that set it up. `testbed list KIND` prints
the same. Write a component as `name` or `name:key=value,key=value`, whether on the command line, in
an experiment file or in Python. For example, `--codec dct:quality=50,gop=10` sets two keys.

| To write | Use |
|---|---|
| A true or false key | `rvlc:symmetric` or `rvlc:symmetric=true` |
| A rate or probability | `0.05`, `5%` or `1/20` |
| A time | `20ms` or `0.02s` |
| A value with commas | Brackets or quotes: `dct:ac_code=(rvlc:distance=2,symmetric)` |
| A chain of channels | `--channel` repeated, a list in Python, or `loss:rate=5% + bsc:ber=1e-3` |
| Keys from Python variables | `{"name": "bsc", "ber": ber}` |

The first component of each kind is the default, except that feedback is off by default. Each key is
shown with its default value, if it has one. Where two spellings are given, you may type either."""

KINDS = {
    "codec": "A codec turns pictures into bits. See [`dct`](stream-format.md) and "
    "[the standard codecs](baselines.md).",
    "code": "A construction builds the [entropy code](codes.md).",
    "decoder": "A decoder [reads damaged bits](decoding.md).",
    "protection": "A protection makes packets and adds [error correction](protection.md).",
    "channel": "A [channel](channels.md) damages what is sent.",
    "conceal": "[Concealment](concealment.md) fills in what was lost.",
    "deblock": "[Deblocking](deblocking.md) smooths the edges between blocks.",
    "power": "A [power policy](power.md) saves transmit energy on the `radio` channel.",
    "feedback": "[Feedback](live.md#feedback) lets the sender react to losses.",
    "metric": "A [metric](metrics.md) scores the received picture.",
}


def _wrapped(text, indent=""):
    return textwrap.fill(
        text, 120, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _others(item):
    return "".join(f" (or `{other}`)" for other in item.spellings[1:])


def _key_line(key):
    default = "" if key.default in ("(unset)", "(required)") else f"={key.default}"
    required = " (required)" if key.default == "(required)" else ""
    return f"- `{key.spellings[0]}{default}`{_others(key)}{required}: {key.meaning}"


def _entry(entry, first_with):
    """`first_with` remembers which component first had each key, with its default and meaning."""
    name, lines, shared = entry.spellings[0], [], defaultdict(list)
    for key in entry.keys:
        first = first_with.setdefault(key, name)
        if first == name or len(key.meaning.split()) <= LONGEST_REPEATED:
            lines.append(_key_line(key))
        else:
            shared[first].append(f"`{key.spellings[0]}`")
    lines += [f"- {', '.join(keys)}: as for `{first}`" for first, keys in shared.items()]
    yield _wrapped(f"**`{name}`**{_others(entry)}: {entry.summary}")
    if lines:
        yield "\n".join(_wrapped(line, "  ") for line in lines)


def page():
    paragraphs = [OPENING]
    for kind, built_in in BUILTINS.items():
        paragraphs += [f"## `--{'metrics' if kind == 'metric' else kind}`", KINDS[kind]]
        first_with = {}
        for entry in catalogue(kind)[: len(built_in)]:
            paragraphs += _entry(entry, first_with)
    return "\n\n".join(paragraphs) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
