"""Escaping any text for LaTeX without packages or extra fonts, and estimating its width."""

# ruff: noqa: RUF001 (telling such characters apart is its job)

import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import pairwise

from anyascii import anyascii

_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho varsigma "
    "sigma tau upsilon varphi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi "
    "Omega"
)
_SIGNS = (
    "leq geq neq approx sim equiv propto ll gg pm mp times div cdot infty to leftarrow "
    "leftrightarrow uparrow downarrow Rightarrow in subset cap cup oplus otimes partial nabla surd "
    "Sigma Delta ell bullet dagger ddagger ast star langle rangle neg mu"
)
_LETTERS = "ss ae AE oe OE o O l L i"
_THIN_SPACE = "\u202f"
_UNBROKEN = re.compile(r"(?<=\d) (?=%)|(?<=[†‡*–]) (?=[A-Z])")
"""The space before a per cent sign, and after a mark in the notes."""
_OPENING_QUOTE = re.compile(r"(?<![^\s(])'(?=\w)")
_MACROS = {
    _THIN_SPACE: r"\,",
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after \\ it would open an optional argument
    "]": "{]}",
    "*": "{*}",
    '"': r"\texttt{\char34}",  # a closing quote otherwise, and a command in German
    "`": r"\`{}",
    **{"–": "--", "—": "---", "“": "``", "”": "''", "‘": "`", "’": "'", "…": r"\ldots{}"},
    **{"−": "$-$", "°": r"$^\circ$", "′": "$'$"},
    **{c: rf"$^{digit}$" for digit, c in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{c: rf"$_{digit}$" for digit, c in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{"⁻": "$^-$", "⁺": "$^+$"},
    **{c: rf"\{name}{{}}" for c, name in zip("ßæÆœŒøØłŁı", _LETTERS.split(), strict=True)},
    **{
        character: rf"$\{name}$"
        for characters, names in (
            ("αβγδεζηθικλμνξπρςστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", _GREEK),
            ("≤≥≠≈∼≡∝≪≫±∓×÷·∞→←↔↑↓⇒∈⊂∩∪⊕⊗∂∇√∑∆ℓ•†‡∗★⟨⟩¬µ", _SIGNS),
        )
        for character, name in zip(characters, names.split(), strict=True)
    },
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
_LIGATURES = "-–—'’”‘“,!?"
"""Two of these in a row could merge into another sign."""
_BREAK_AFTER = ",:/_"

# Character widths in points at 8 pt, no less than in Computer Modern, Times, Palatino or Helvetica.
_WIDTHS = {
    **dict.fromkeys('abcdeghknopqsuvxyzJ?$*–_{}\\~^`"“”/', 4.9),
    **dict.fromkeys("0123456789", 4.5),
    **dict.fromkeys(" .,:;!'‘’|il" + _THIN_SPACE, 2.9),
    **dict.fromkeys("fjtrI()[]-", 3.5),
    **dict.fromkeys("ABCDEFGHKLNOPQRSTUVXYZ+=<>±−", 6.8),
}
_WIDEST = 8.8


class Typesetter:
    """Typesets the texts of one table. Characters that TeX lacks are spelled out in ASCII."""

    def __init__(self, texts: Iterable[str]) -> None:
        distinct = {_tidy(text) for text in texts}
        foreign = dict.fromkeys(c for text in sorted(distinct) for c in text if _macro(c) is None)
        self.spelled = {c: anyascii(c) or _code_point(c) for c in foreign}
        # Many Chinese characters share a spelling, and two links must not come to share a name.
        if len({self._settable(text) for text in distinct}) < len(distinct):
            self.spelled = {c: _code_point(c) for c in foreign}

    def _settable(self, text: str) -> str:
        plain = "".join(self.spelled.get(character, character) for character in _tidy(text))
        return _UNBROKEN.sub(_THIN_SPACE, _OPENING_QUOTE.sub("‘", plain))

    def width(self, text: str) -> float:
        return sum(map(_width, self._settable(text)))

    def longest_word(self, text: str) -> float:
        return max((sum(map(_width, word)) for word in _words(self._settable(text))), default=0)

    def lines(self, text: str, room: float) -> int:
        count, used = 1, 0.0
        for word in _words(self._settable(text), room):
            size = sum(map(_width, word))
            count, used = (count + 1, size) if used and used + size > room else (count, used + size)
        return count

    def latex(self, text: str, room: float = float("inf")) -> str:
        """Escape `text` for LaTeX, allowing line breaks if it is wider than `room` points."""
        plain = self._settable(text)
        if self.width(text) <= room:
            return _escaped(plain)
        words = list(_words(plain, room))
        ends = ["" if word.endswith(" ") else r"\allowbreak{}" for word in words[:-1]]
        return "".join(_escaped(word) + end for word, end in zip(words, [*ends, ""], strict=True))


def _tidy(text: str) -> str:
    """Put text on one line, compose its accents, and drop invisible characters."""
    composed = unicodedata.normalize("NFC", text)
    shown = (
        c for c in composed if unicodedata.category(c) != "Cf" and not "\ufe00" <= c <= "\ufe0f"
    )
    return " ".join("".join(shown).split())


def _code_point(character: str) -> str:
    return f"[U+{ord(character):04X}]"


def _macro(character: str) -> str | None:
    if character in _MACROS or " " <= character <= "~":
        return _MACROS.get(character, character)
    letter, *accents = list(unicodedata.normalize("NFD", character))
    if not (letter.isascii() and letter.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS):
        return None
    base = r"\i" if letter == "i" and _ACCENTS[accents[0]] not in "dc" else letter
    return rf"\{_ACCENTS[accents[0]]}{{{base}}}"


def _escaped(text: str) -> str:
    return "".join(
        (_macro(character) or "") + "{}" * (character in _LIGATURES and following in _LIGATURES)
        for character, following in pairwise(text + " ")
    )


def _width(character: str) -> float:
    letter = character if character in _MACROS else unicodedata.normalize("NFD", character)[0]
    return _WIDTHS.get(letter, _WIDEST + 3 * (character == "…"))


def _words(text: str, room: float = float("inf")) -> Iterator[str]:
    """The pieces between which a line may end. None is wider than `room`."""
    word, used = "", 0.0
    for character, following in pairwise(text + " "):
        if word and character != " " and used + _width(character) > room:
            yield word
            word, used = "", 0.0
        word, used = word + character, used + _width(character)
        if character == " " or (character in _BREAK_AFTER and following.isalpha()):
            yield word
            word, used = "", 0.0
    if word:
        yield word
