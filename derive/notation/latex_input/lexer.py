"""Cuts LaTeX into tokens. It knows which names are functions, so the grammar has no choice to make."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from lark import Token

from derive.base import limits
from derive.notation.latex_input.lines import KEYWORD, LIST
from derive.notation.latex_input.names import Vocabulary, base
from derive.notation.latex_input.source import Misread

_SKIPPED = re.compile(
    r"(?:\s|~|\\[,;:! ]|\\(?:left|right)\s*\.|\\hspace\*?\{[^{}]*\}"
    r"|\\(?:q?quad|left|right|middle|[bB]igg?[lrm]?|(?:display|text)style|(?:no)?limits|allowbreak|thinspace)(?![A-Za-z]))+"
)
# In the order in which they are tried: the pattern, the token's type, and its value.
_FIXED = [
    (r"\\[dtc]?frac", "FRAC", ""),
    (r"\\[dt]?binom", "BINOM", ""),
    (r"\\over", "OVER", ""),
    (r"\\choose", "CHOOSE", ""),
    (r"\\sqrt|√", "SQRT", ""),
    (r"\\sum|∑|\\Sigma(?=\s*_\s*\{\s*\w\s*=)", "BIG", "sum"),
    (r"\\prod|∏|\\Pi(?=\s*_\s*\{\s*\w\s*=)", "BIG", "product"),
    (
        r"\\(?:math(?:bb|bf|ds|bbm)|boldsymbol|bm)\s*(?:\{\s*[1I]\s*\}|[1I])|I(?=\s*_\s*\{\s*\\\{)",
        "INDICATOR",
        "",
    ),
    (r"\\int|∫", "INTEGRAL", ""),
    (r"\\exp|exp(?=\s*(?:\\left)?\()", "BUILTIN", "exp"),
    (r"\\ln|\\log", "BUILTIN", "log"),
    (r"\\min|min(?=\s*(?:\\left)?\()", "BUILTIN", "min"),
    (r"\\max|max(?=\s*(?:\\left)?\()", "BUILTIN", "max"),
    (r"\\infty|∞|(?<=[{^])\+\s*\\infty", "NUMBER", "inf"),
    (r"\\cdot|\\times|\\ast|[*×·⋅]", "TIMES", "*"),
    (r"/|\\div|÷", "TIMES", "/"),
    (r"\+", "SIGN", "+"),
    (r"[-−–]", "SIGN", "-"),
    (r"\\leq?|\\leqslant|≤|<=", "RELATION", "<="),
    (r"\\geq?|\\geqslant|≥|>=", "RELATION", ">="),
    (r"\\neq?|≠", "RELATION", "!="),
    (r"<|\\lt", "RELATION", "<"),
    (r">|\\gt", "RELATION", ">"),
    (r"=", "RELATION", "=="),
    (r"\\begin\{d?cases\}", "CASES", ""),
    (r"[,;.]?\s*\\end\{d?cases\}", "END", ""),
    (r"[,;.]?\s*\\\\(?:\s*\[[0-9. a-z]*\])?", "ROW", ""),
    (
        rf"(?:,(?:\s|\\q?quad)*)?&(?:(?:\s|\\q?quad)*\\(?:text|mbox)\s*\{{\s*{KEYWORD}\s*\}})?",
        "COLUMN",
        "",
    ),
    (r"\\(?:text|mbox)\s*\{\s*(?:otherwise|else)\s*[.,]?\s*\}", "OTHERWISE", ""),
    (r"\\text\s*\{\s*and\s*\}", "LOGIC", "and"),
    (r"\\text\s*\{\s*or\s*\}", "LOGIC", "or"),
    (r"\(", "OPEN", "("),
    (r"\[|\\lbrack", "OPEN", "["),
    (r"\\\{|\\lbrace", "OPEN", "{"),
    (r"\\lfloor|⌊", "OPEN", "floor"),
    (r"\\lvert", "OPEN", "abs"),
    (r"\)", "CLOSE", "("),
    (r"\]|\\rbrack", "CLOSE", "["),
    (r"\\\}|\\rbrace", "CLOSE", "{"),
    (r"\\rfloor|⌋", "CLOSE", "floor"),
    (r"\\rvert", "CLOSE", "abs"),
    (r"\||\\vert", "BAR", "abs"),
    (r"\^\s*(?:\+|\{\s*\+\s*\})", "POSITIVE_PART", ""),
    (r"\^", "CARET", ""),
    (r"_", "UNDER", ""),
    (r"\{", "LEFT", ""),
    (r"\}", "RIGHT", ""),
    (r"!", "BANG", ""),
    (r",", "COMMA", ""),
]
# A command ends where its letters do, so \le is not the start of \left.
_PATTERNS = [
    (re.compile(re.sub(r"(\\\\[A-Za-z\[\]?]+)(?=\||$)", r"\1(?![A-Za-z])", pattern)), kind, value)
    for pattern, kind, value in _FIXED
]
_NUMBER = re.compile(r"[0-9]+(?:\u2063?\.\u2063?[0-9]+)?|\.[0-9]+")
# The chance of an event, as against P(n): there is a comparison between its brackets.
_CHANCE = re.compile(
    r"(?:\\Pr|\\(?:mathbb|mathrm|mathbf|operatorname|text)\s*\{?\s*Pr?(?:ob)?\s*\}?|Pr?)"
    r"(?=\s*(?:\\left|\\[bB]igg?l?)?\s*(?:[(\[]|\\\{)[^()\[\]]*?(?:[=<>≤≥]|\\[lg]eq?(?![A-Za-z])))"
)
_WHOLE_NUMBERS = re.compile(r"\\in\s*\\mathbb\s*(?:\{N\}|N)(\s*_\s*\{?0\}?)?")
_ONE = re.compile(r"1(?=\s*_)")
_BESSEL = re.compile(r"I(?=\s*_\s*(?:\w|\{[^{}]*\})\s*(?:\\left)?\()")
_RAISED = re.compile(r"[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_LOWERED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_INDEX = re.compile(
    r"(?:\\sum|\\prod|[∑∏]|\\(?:Pi|Sigma)(?=\s*_\s*\{\s*\w\s*=))(?:\s|\\(?:no)?limits|\^\s*(?:\{[^{}]*\}|\\[a-z]+|\w))*_\s*(\{[^{}]*\}|\w)"
)
_DIFFERENTIAL = re.compile(r"(?:d|\\mathrm\s*\{d\})\s*")
_GAMMA = re.compile(r"(?:\\[Gg]amma|[Γγ])(?=\s*(?:\\(?:left|[bB]igg?l?))?\s*\()")
_ENDS_AN_OPERAND = {"NUMBER", "NAME", "CLOSE", "RIGHT", "BANG", "POSITIVE_PART"}
_TAKES_ARGUMENTS = {"FRAC": 2, "BINOM": 2, "SQRT": 1, "CARET": 1, "UNDER": 1}


def _indices(bounds: str) -> list[str]:
    """Those of k = 0, of i + j = N, and of 0 <= k <= c."""
    sides = re.split(r"[=<>≤≥]|\\[lg]eq?(?![A-Za-z])", bounds)
    letters = (base(part.strip(), 0) for part in sides[len(sides) == 3].split("+"))
    return [found[0] for found in letters if found]


def _bound_letters(text: str) -> tuple[set[str], set[str]]:
    """Those of sums and products, and those of integrals."""
    indices = {
        letter for match in _INDEX.finditer(text) for letter in _indices(match[1].strip("{} "))
    }
    marks = _DIFFERENTIAL.finditer(text) if re.search(r"\\int|∫", text) else ()
    after = (match.end() for match in marks if not text[: match.start()][-1:].isalpha())
    return indices, {found[0] for end in after if (found := base(text, end))}


def _has_two_arguments(text: str, start: int) -> bool:
    depth = 0
    for mark in re.findall(r"\\,|[(),]", text[start:]):
        depth += (mark == "(") - (mark == ")")
        if depth == 0 or (depth == 1 and mark == ","):
            return depth == 1
    return False


class Lexer:
    def __init__(self, text: str, start: int, end: int, names: Mapping[str, Any]) -> None:
        # The printer braces a starred name so that more can follow it.
        text = re.sub(r"\{(\\?[A-Za-z]+\^\*)\}", r" \1 ", text[:end])
        self._text, self._position = text, start
        indices, self._variables = _bound_letters(text[start:])
        self._vocabulary = Vocabulary(names, indices | self._variables)
        self._names, self._in_state = names, False
        self._previous, self._open, self._integrals = "", [""], 0
        # For each open brace, the arguments that a command there still waits for.
        self._awaited = [0]

    def __iter__(self) -> Iterator[Token]:
        while True:
            if skipped := _SKIPPED.match(self._text, self._position):
                self._position = skipped.end()
            if (start := self._position) >= len(self._text):
                return
            for kind, value in self._next():
                self._track(kind, value)
                yield Token(kind, value, start_pos=start)

    def _track(self, kind: str, value: str) -> None:
        self._previous = kind
        if kind in ("LEFT", "NUMBER", "NAME") and self._awaited[-1]:
            self._awaited[-1] -= 1
        if kind in _TAKES_ARGUMENTS:
            self._awaited[-1] = _TAKES_ARGUMENTS[kind]
        if kind in ("LEFT", "OPEN", "CASES"):
            if len(self._open) > limits.DEEPEST_NESTING:
                raise Misread(
                    self._position - 1,
                    f"the expression is nested more than {limits.DEEPEST_NESTING} deep",
                )
            self._awaited.append(0)
            self._open.append(value if kind == "OPEN" else kind)
        if kind in ("RIGHT", "CLOSE", "END") and len(self._open) > 1:
            self._awaited.pop()
            self._open.pop()
        self._integrals += (kind == "INTEGRAL") - (kind == "DIFFERENTIAL")

    def _next(self) -> list[tuple[str, str]]:
        text, start, is_argument = self._text, self._position, bool(self._awaited[-1])
        if not is_argument and (special := self._special()):
            return special
        if number := _NUMBER.match(text, start):
            if is_argument and self._awaited[-1] == 1 and len(number[0]) > 1:
                raise Misread(
                    start,
                    f"only the first digit of {number[0]} belongs here; put braces round what is meant",
                )
            self._position = start + 1 if is_argument else number.end()
            return [("NUMBER", text[start : self._position].replace("\u2063", ""))]
        if raised := _RAISED.match(text, start):
            self._position, digits = raised.end(), raised[0].translate(_LOWERED)
            if not re.fullmatch(r"-?[0-9]+", digits):
                raise Misread(start, "this exponent is not a number")
            return [("CARET", ""), ("NUMBER", f"({digits})")]
        if gamma := self._gamma():
            return [("FUNCTION", gamma)]
        if variable := self._differential():
            return [("DIFFERENTIAL", variable)]
        for pattern, kind, value in _PATTERNS:
            if match := pattern.match(text, start):
                self._position = match.end()
                if kind == "BAR":
                    closes = self._open[-1] == "abs" and self._previous in _ENDS_AN_OPERAND
                    kind = "CLOSE" if closes else "OPEN"
                # Outside a list of cases, these only align the lines.
                return (
                    []
                    if kind in ("ROW", "COLUMN") and "CASES" not in self._open
                    else [(kind, value)]
                )
        if (name := self._vocabulary.at(text, start, bare=is_argument)) is None:
            found = re.compile(r"\\[A-Za-z]+|\\?.", flags=re.DOTALL).match(text, start)
            word = found[0][:30] if found else ""
            if "dots" in word or word in (".", "…", "⋯"):
                raise Misread(start, "dots would have to be guessed at; write a \\sum or a \\prod")
            raise Misread(
                start, f"{word if word.isprintable() else 'this character'} is not understood"
            )
        self._position, self._in_state = name.end, self._in_state or name.name == "mean"
        return [("FUNCTION" if name.arity else "NAME", name.name)]

    def _special(self) -> list[tuple[str, str]]:
        """What must be seen before the letter, the number or the sign that it starts with."""
        text, start, words = self._text, self._position, self._vocabulary
        if (own := words.phrase_at(text, start)) is not None:
            self._position = own.end
            return [("NAME", own.name)]
        if listed := LIST.match(text, start):
            self._position = listed.end()
            return self._range(listed)
        if wholes := _WHOLE_NUMBERS.match(text, start):
            self._position = wholes.end()
            return [("RELATION", ">="), ("NUMBER", "0" if wholes[1] else "1")]
        for pattern, kind, name in (
            (_CHANCE, "FUNCTION", "prob"),
            (_BESSEL, "BESSEL", "besseli"),
            (_ONE, "INDICATOR", ""),
        ):
            if (found := pattern.match(text, start)) and not (
                kind == "BESSEL" and words.knows("I")
            ):
                self._position, self._in_state = found.end(), self._in_state or name == "prob"
                return [(kind, name)]
        if (
            self._in_state
            and re.compile(r"N(?![A-Za-z_])").match(text, start)
            and not words.knows("N")
        ):
            self._position += 1
            return [("NAME", "N")]
        return []

    def _range(self, listed: re.Match[str]) -> list[tuple[str, str]]:
        first, second = ((listed[part] or "").replace(" ", "") for part in ("first", "second"))
        following = str(int(first) + 1) if first.isdigit() else f"{first}+1"
        if second not in ("", following):
            raise Misread(listed.start(), "a list with dots must go up in steps of 1")
        ends = [part for part in ("first", "last") if listed[part] not in (None, "\\infty")]
        tokens = [
            [(t.type, str(t)) for t in Lexer(self._text, *listed.span(part), self._names)]
            for part in ends
        ]
        return [("FROM", ""), *tokens[0], *([("UPTO", ""), *tokens[1]] if len(tokens) > 1 else [])]

    def _gamma(self) -> str | None:
        """The gamma functions. A small gamma is one only with two arguments, as it is often a rate."""
        found = _GAMMA.match(self._text, self._position)
        name = "Gamma" if found and found[0] in ("\\Gamma", "Γ") else "gamma"
        if found is None or self._vocabulary.arities.get(name):
            return None
        if name == "gamma" and not _has_two_arguments(self._text, found.end()):
            return None
        self._position = found.end()
        return name

    def _differential(self) -> str | None:
        mark = _DIFFERENTIAL.match(self._text, self._position) if self._integrals else None
        if (
            mark is None
            or (found := base(self._text, mark.end())) is None
            or found[0] not in self._variables
        ):
            return None
        if (
            mark[0][0] == "d"
            and self._vocabulary.knows("d")
            and not self._text[: self._position].rstrip().endswith("\\,")
        ):
            return None
        self._position = found[1]
        return found[0]
