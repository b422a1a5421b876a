"""Typesets the mathematics inside a sentence, and leaves the rest as text."""

import re
from collections.abc import Callable

import sympy as sp

from derive.notation.latex import latex
from derive.notation.prose import LETTERS, escaped, markdown_escaped

_GREEK = "|".join(sorted(LETTERS, key=len, reverse=True))
# A lone letter that is no word, a Greek one, or a name with a subscript; and a function of those.
_NAME = rf"(?:(?:{_GREEK}|[A-Za-z]|Var|Wq|Lq)(?:_\w+|[0-9]+)|{_GREEK}|Wq|Lq|[b-zB-HJ-Z]|(?:exp|pgf|inner|cost|A)(?=\())"
_INSIDE = r"\((?:[-+*/^, \w]|\([-+*/^, \w]*\))*[)\]]"
_ATOM = rf"(?:{_NAME}(?![A-Za-z0-9_])(?:{_INSIDE})?|[0-9]+(?:\.[0-9]+)?|\([0-9]+, {_NAME}\])"
_FORMULA = re.compile(
    rf"(?<![\w/'’.-])(?![A-Z]/[A-Z]/)-?{_ATOM}(?:(?: (?:[-+=<>]|<=|>=) -?|[*/^]){_ATOM})*(?![\w/])",
    flags=re.ASCII,
)
_SIGNS = {"*": "\\,", "<=": "\\le ", ">=": "\\ge ", "exp": "\\exp"}


def latex_sentence(text: str) -> str:
    """
    >>> latex_sentence("The tail is gamma0*exp(-delta*x), at 5% load.")
    'The tail is $\\\\gamma_{0}\\\\,\\\\exp(-\\\\delta\\\\,x)$, at 5\\\\% load.'
    """
    return _typeset(text, escaped)


def markdown_sentence(text: str) -> str:
    return _typeset(text, markdown_escaped)


def _typeset(text: str, as_text: Callable[[str], str]) -> str:
    pieces, end = [], 0

    def words(part: str) -> str:
        return (
            " " * part[:1].isspace()
            + as_text(part)
            + " " * (part[-1:].isspace() and bool(part.strip()))
        )

    for found in _FORMULA.finditer(text):
        if re.search("[A-Za-z]", found[0]):
            pieces += [words(text[end : found.start()]), f"${_formula(found[0])}$"]
            end = found.end()
    return "".join([*pieces, words(text[end:])])


def _formula(text: str) -> str:
    def mark(found: re.Match[str]) -> str:
        return _SIGNS.get(found[0]) or latex(sp.Symbol(found[0]))

    return re.sub(r"[A-Za-z]\w*|[<>]=|\*", mark, text.replace("^", "^ "))
