"""An author's own symbols, matched as the author writes them, such as \\mathbb{E}[N] or C_s^2."""

import re
from dataclasses import dataclass
from functools import cached_property

from derive.notation.latex_input.source import closing
from derive.notation.names import GREEK, canonical

_NOISE = r"\\[,;! ]|\\(?:left|right|[bB]igg?[lr]?)(?![A-Za-z])"
_HARMLESS = (
    "lambda",
    "bar",
    "overline",
    "hat",
    "tilde",
    "mathrm",
    "mathbf",
    "mathit",
    "text",
    "operatorname",
    "Pr",
    "{",
    "}",
    "le",
    "ge",
)
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|\S")
_FONTS = r"\\(?:math(?:rm|it|bf|sf|bb|cal)|operatorname|text(?:rm)?|mathop|rm)(?![A-Za-z])"


@dataclass(frozen=True)
class Phrase:
    latex: str

    @cached_property
    def _tokens(self) -> list[str]:
        return [x for x in _TOKEN.findall(_bare(self.latex)) if x not in "{}"]

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        between = rf"(?:{_FONTS}|[{{}}]|\s|{_NOISE})*"
        marks = (
            re.escape(x) + "(?![A-Za-z])" * (x[0] == "\\" and x[1:].isalpha()) for x in self._tokens
        )
        return re.compile(rf"(?:{_FONTS}\s*\{{?\s*)?" + between.join(marks))

    @property
    def name(self) -> str:
        """One that the plain syntax can hold."""
        words = [
            canonical(x.lstrip("\\")) for x in self._tokens if x.lstrip("\\").isalnum() or x == "*"
        ]
        marks = [
            {"overline": "bar", "*": "star"}.get(x, x)
            for x in words
            if x in ("bar", "overline", "hat", "tilde", "*")
        ]
        head, *rest = [x for x in words if x not in ("bar", "overline", "hat", "tilde", "*")] or [
            "x"
        ]
        return "_".join(filter(None, ["x" * head[0].isdigit() + head, "".join(rest), *marks]))

    @property
    def safe_latex(self) -> str:
        """Itself, if it holds only letters, brackets, fonts and accents, and no script lacks its part."""
        text = re.sub(
            r"\\math(?:bb|cal|sf)(?![A-Za-z])", r"\\mathrm", re.sub(_NOISE, " ", self.latex)
        )
        commands = set(re.findall(r"\\([A-Za-z]+|.)", text)) - {*GREEK.values(), *_HARMLESS}
        is_whole = closing(f"{{{text}}}", 0) == len(text) + 1 and all(
            text.count(x) < 2 for x in "_^"
        )
        is_open = re.search(
            r"(?:[_^]|\\(?:bar|overline|hat|tilde|math\w+|text|operatorname))\s*(?:$|[_^}])", text
        )
        is_plain = re.fullmatch(
            r"[-+*=<>,()\[\]{}^\\ \w]+", text, flags=re.ASCII
        ) and not re.search(r"\\text\s*\{[^}]*[_^\\]", text)
        return text if is_plain and is_whole and not (commands or is_open) else ""

    def end_in(self, text: str, start: int) -> int | None:
        """Where it ends, with the braces that it has opened, if it starts here and is whole."""
        if not self._tokens or (found := self._pattern.match(text, start)) is None:
            return None
        end, depth = found.end(), 0
        for mark in re.findall(r"\\.|[{}]", found[0]):
            if (depth := depth + (mark == "{") - (mark == "}")) < 0:
                return None
        for _ in range(depth):
            if (brace := re.compile(r"\s*\}").match(text, end)) is None:
                return None
            end = brace.end()
        return None if re.compile(r"\s*_").match(text, end) else end


def _bare(latex: str) -> str:
    return re.sub(rf"{_FONTS}|{_NOISE}", " ", latex)
