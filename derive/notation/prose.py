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
# The accents and letters that LaTeX's default fonts have.
_PLAIN_ACCENT = re.compile(
    r"""\{?\\(?:[`'^~"=.]|[Hcuvrd](?![a-z]))\{?(?:\\[ij]|[A-Za-z])\}?\}?|\{?\\(?:[oOlLi]|ss|ae|AE|oe|OE|aa|AA)\}?"""
)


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
    from pylatexenc.latexencode import unicode_to_latex

    if character.isalpha() and _PLAIN_ACCENT.fullmatch(
        spelt := unicode_to_latex(character, unknown_char_warning=False)
    ):
        return f"{{{spelt}}}"
    return f"{{[}}U+{ord(character):04X}{{]}}"


def from_accents(latex: str) -> str:
    """Prose in LaTeX, as plain text."""
    from pylatexenc.latex2text import LatexNodes2Text

    return LatexNodes2Text().latex_to_text(latex)
