"""Words as terminal text, LaTeX and Markdown. A user's text stays text in each."""

import re
import textwrap
import unicodedata

from derive.notation.names import GREEK

WIDTH = 100
_LONGEST_UNBROKEN_WORD = 22
LETTERS = {name: "\\lambda" if name == "lam" else f"\\{name}" for name in GREEK.values()}
_ESCAPES = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    **{letter: f"\\ensuremath{{{LETTERS[name]}}}" for letter, name in GREEK.items()},
    **{character: f"{{{character}}}" for character in "[]-`"},
    "\\": "\\textbackslash{}",
    "^": "\\textasciicircum{}",
    "~": "\\textasciitilde{}",
    "<": "\\textless{}",
    ">": "\\textgreater{}",
    "|": "\\textbar{}",
    '"': "''",
    "–": "--",
    "—": "---",
    "’": "'",
    "−": "\\ensuremath{-}",
    "≤": "\\ensuremath{\\le}",
    "≥": "\\ensuremath{\\ge}",
}
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"'}


def paragraph(text: str, first: str = "", indent: int | None = None) -> str:
    margin = " " * (len(first) if indent is None else indent)
    return textwrap.fill(
        text, WIDTH, initial_indent=first, subsequent_indent=margin, break_on_hyphens=False
    )


def markdown_escaped(text: str) -> str:
    return re.sub(r"([][\\`*_<>|$#&~!])", r"\\\1", " ".join(text.split()))


def escaped(text: str) -> str:
    """Text that stays text. A character that pdflatex has no glyph for shows as its code point."""
    return " ".join(map(_breakable, unicodedata.normalize("NFC", text).split()))


def _breakable(word: str) -> str:
    parts = list(map(_escaped_character, word))
    is_long = len(word) > _LONGEST_UNBROKEN_WORD or "U+" in "".join(parts)
    return ("\\allowbreak%\n" if is_long else "").join(parts)


def _escaped_character(character: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    if " " <= character <= "~":
        return character
    letter, *accents = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS:
        return f"\\{_ACCENTS[accents[0]]}{{{letter}}}"
    return f"{{[}}U+{ord(character):04X}{{]}}"
