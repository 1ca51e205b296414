"""`fit`: one link, held to a budget as an experiment would hold it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from testbed.channels.holdout import for_search
from testbed.core import notices
from testbed.core.bounds import MAX_SEED, whole
from testbed.core.errors import InputError
from testbed.core.pictures.media import Media
from testbed.experiments.search.budget import Search, hold_to, replaced_by_budget
from testbed.experiments.search.score import DEFAULT_RANK, Score
from testbed.experiments.search.tuning import Tuning, races_unasked, with_chosen
from testbed.experiments.search.units import Budget
from testbed.link.link import Link


def fit(
    link: Link,
    media: Media,
    *,
    bpp: float | str | None = None,
    bytes: int | str | None = None,
    kbps: float | str | None = None,
    ratio: float | str | None = None,
    seed: int = 0,
) -> Link:
    """Return a copy of `link` whose quality is set so that `media` fits a budget.

    If the link gives neither the codec's quality nor the protection's rate, this also finds the
    best split between source and parity. That split, and a segment size that is left out, are
    chosen on noise that `send` does not meet.

    Args:
        link: The link to fit.
        media: The still or clip, from `testbed.load`.
        bpp, bytes, kbps, ratio: The budget, which counts headers and parity. Give one of them: bits
            per luma pixel, bytes, kbit/s of a clip, or complex channel symbols per source sample,
            such as "1/16".
        seed: The seed of any trials that the search runs.

    >>> import testbed as tb
    >>> camera = tb.load("camera")
    >>> 0.99 < tb.fit(tb.Link(code="huffman"), camera, bpp=1).send(camera).bpp <= 1
    True
    """
    if not isinstance(link, Link) or not isinstance(media, Media):
        raise InputError("fit takes a testbed.Link, and then media from testbed.load.")
    if (budget := Budget.among(bpp=bpp, bytes=bytes, kbps=kbps, ratio=ratio)) is None:
        raise InputError("Give a budget: bpp, bytes, kbps or ratio.")
    fitted, _, notes = fit_to(budget, link, media, whole("seed", seed, 0, MAX_SEED))
    for line in notes:
        notices.warn(line)
    return fitted


class Fitted(NamedTuple):
    link: Link
    facts: dict[str, Any]
    """What was chosen, as `facts_of` gives it."""
    notes: list[str]
    """A line for each thing that was overridden or assumed."""


def fit_to(budget: Budget, link: Link, media: Media, seed: int) -> Fitted:
    held, search = hold_to(link, budget.bpp(media, link.stages.channel))
    if search is None:
        return Fitted(held, {}, [])
    notes = replaced_by_budget(link.stages.codec)
    if races_unasked(held, media, search):
        chosen = Tuning({}, Score(DEFAULT_RANK)).choose(held, media, search, seed)
        notes += for_search(link.stages.channel)[1]
    else:
        chosen = {search.key: search.fit(held, media)[0]}
    return Fitted(with_chosen(held, chosen, search), facts_of(chosen, search), notes)


def budget_note(facts: Mapping[str, Any], budget_bpp: float) -> str:
    """What was done to keep to a budget. `facts` are as a point's are stored."""
    if fitted := facts.get("fitted"):
        done = f"{fitted['key']}={fitted['value']:g} found by search"
        parts = facts["summary"].get("allocation", ()) if fitted.get("split") else ()
        if rates := sorted({f"{part['rate']:.3f}" for part in parts}):
            span = " to ".join(dict.fromkeys([rates[0], rates[-1]]))
            done += f", with parity at a code rate of {span}"
    else:
        done = "the best link found" if "best" in facts else "budget given to the protection"
    done += "".join(f", {key}={v} by pilot trials" for key, v in facts.get("tuned", {}).items())
    return f"{done}; uses {facts['bpp'] / budget_bpp:.1%} of it"


def facts_of(chosen: Mapping[str, Any], search: Search | None) -> dict[str, Any]:
    """The keys that were chosen, as a point's facts hold them."""
    facts: dict[str, Any] = {}
    if search:
        facts["fitted"] = {"key": search.key, "value": chosen[search.key]}
        facts["fitted"] |= {"split": True} if search.split else {}
    tuned = {key: value for key, value in chosen.items() if not search or key != search.key}
    return facts | ({"tuned": tuned} if tuned else {})
