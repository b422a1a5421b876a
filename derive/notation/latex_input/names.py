"""Matches a letter and its decorations to one of the names that are known."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from derive.base.errors import unknown
from derive.notation.latex_input.source import Misread
from derive.notation.names import GREEK, canonical

_COMMANDS = {"lambda": "lam", **{name: name for name in GREEK.values()}} | {
    f"var{name}": name for name in ("epsilon", "phi", "rho", "theta")
}
_FONTS = (
    "mathrm|mathit|mathbf|mathsf|mathcal|mathbb|boldsymbol|text|textrm|textit|operatorname|mbox"
)
_WORD = re.compile(
    rf"\\(?:{_FONTS})\s*\{{\s*((?:[A-Za-z0-9]|\\?_)+)\s*\}}|\{{\s*\\(?:rm|it)\s+([A-Za-z0-9]+)\s*\}}"
)
_LETTER = re.compile(rf"\\({'|'.join(_COMMANDS)})(?![A-Za-z])|([A-Za-zµ{''.join(GREEK)}])")
_SUBSCRIPT = re.compile(
    r"\s*_\s*(\{(?:[^{}]|\{[^{}]*\})*\}|\\[A-Za-z]+(?:\{[^{}]*\})?|[^\W_])|([₀-₉]+)"
)
_STAR = re.compile(r"\s*\^\s*(?:\*|\\ast\b|\\star\b|\{\s*(?:\*|\\ast|\\star)\s*\})")
_PRIME = re.compile(r"\s*'|\s*\^\s*\{?\s*\\prime\s*\}?")
_MOMENT = re.compile(
    r"\s*(?:\\left)?[(\[]\s*([A-Za-z](?:_\{?\w\}?)?|\\infty)\s*(?:\^\{?(\d)\}?)?\s*(?:\\right)?[)\]]"
)
# What the printer writes in place of a name.
_CUSTOMARY = {"q": "Wq_tail", "lam": "birth_rate", "mu": "death_rate"}


@dataclass(frozen=True)
class Match:
    name: str
    arity: int
    end: int


def _squeezed(name: str) -> str:
    return re.sub(r"[\W_]", "", name)


class Vocabulary:
    """``indices`` are the letters that some sum or integral binds."""

    def __init__(self, names: Mapping[str, Any], indices: set[str]) -> None:
        self.indices = indices
        self.arities = {
            name: getattr(names[name], "arity", 0) for name in names if not name.startswith("_")
        }
        self._by_letters: dict[str, list[str]] = {}
        for name in self.arities:
            self._by_letters.setdefault(_squeezed(name), []).append(name)

    def knows(self, name: str) -> bool:
        return name in self.arities or name in self.indices

    def _find(self, spelling: str, position: int) -> str | None:
        found = (
            [spelling] if self.knows(spelling) else self._by_letters.get(_squeezed(spelling), [])
        )
        if len(found) > 1:
            raise Misread(
                position, f"this may be {' or '.join(found)}; write \\mathrm{{{found[0]}}}"
            )
        return found[0] if found else None

    def _match(self, name: str, end: int) -> Match:
        return Match(name, 0 if name in self.indices else self.arities[name], end)

    def at(self, text: str, start: int, *, bare: bool = False) -> Match | None:
        """The name that starts here, if a letter does. A ``bare`` one takes no decorations."""
        if (found := base(text, start)) is None:
            return None
        head, end = found
        if not bare and (whole := self._run(text, start)) is not None:
            head, end = whole
        elif (
            not bare
            and (digits := re.compile(r"[0-9]+").match(text, end))
            and self.knows(head + digits[0])
        ):
            head, end = head + digits[0], digits.end()
        if bare:
            return self._known(head, start, end)
        if (moment := _MOMENT.match(text, end)) and (
            moment[1] == "\\infty" or head not in self.arities
        ):
            inner = "inf" if moment[1] == "\\infty" else _squeezed(moment[1])
            if name := self._find(f"{head}_{inner}{moment[2] or ''}", start):
                return self._match(name, moment.end())
        return self._decorated(head, text, start, end)

    def _run(self, text: str, start: int) -> tuple[str, int] | None:
        """Several plain letters that spell one name, as Lq does."""
        run = re.compile(r"[A-Za-z]{2,}[0-9]*").match(text, start)
        if run is None or not (self.knows(canonical(run[0])) or run[0] == "Var"):
            return None
        if all(self.knows(letter) for letter in run[0]):
            raise Misread(
                start,
                f"{run[0]} may be one name or a product; write \\mathrm{{{run[0]}}}, or put spaces in",
            )
        return canonical(run[0]), run.end()

    def _decorated(self, head: str, text: str, start: int, end: int) -> Match:
        star = _STAR.match(text, end)
        subscript = _SUBSCRIPT.match(text, star.end() if star else end)
        if subscript is None:
            return self._marked(head, star, text, start, end)
        label = _label(subscript[1] or subscript[2])
        later = star or _STAR.match(text, subscript.end())
        spelling = f"{head}_{label}{'_star' * bool(later)}"
        name = self._find(spelling, start) if label is not None else None
        function = self._find(head + "_star" * bool(star), start)
        if function is not None and not self.arities.get(function):
            function = None if (label or "").isdigit() else _CUSTOMARY.get(function)
        is_function = (
            function is not None
            and self.arities.get(function, 0) > 0
            and function not in self.indices
        )
        if (
            name is not None
            and is_function
            and label is not None
            and self.knows(label)
            and self.arities[name] == 0
        ):
            raise Misread(
                start,
                f"this may be {name} or {function}({label}); write \\mathrm{{{name}}} or {function}({label})",
            )
        if name is not None:
            return self._match(name, max(subscript.end(), later.end() if later else 0))
        if is_function and function is not None:
            return self._match(function, subscript.start())
        raise Misread(
            start,
            str(unknown("name", spelling if label is not None else f"{head}_...", self.arities)),
        )

    def _marked(
        self, head: str, star: re.Match[str] | None, text: str, start: int, end: int
    ) -> Match:
        head, end = (f"{head}_star", star.end()) if star else (head, end)
        if prime := _PRIME.match(text, end):
            head, end = f"d{head}", prime.end()
        return self._known(head, start, end)

    def _known(self, spelling: str, start: int, end: int) -> Match:
        if (name := self._find(spelling, start)) is not None:
            return self._match(name, end)
        if spelling == "q" and _CUSTOMARY["q"] in self.arities:
            return self._match(_CUSTOMARY["q"], end)
        if spelling == "e":
            return Match("exp(1)", 0, end)
        raise Misread(start, str(unknown("name", spelling, self.arities)))


def base(text: str, start: int) -> tuple[str, int] | None:
    """A letter, or a word in a font, and where it ends."""
    if word := _WORD.match(text, start):
        return canonical((word[1] or word[2]).replace("\\", "")), word.end()
    if letter := _LETTER.match(text, start):
        return _COMMANDS[letter[1]] if letter[1] else canonical(letter[2]), letter.end()
    return None


def _label(subscript: str) -> str | None:
    """A subscript as part of a name; None if it holds arithmetic."""
    bare = re.sub(rf"\\(?:{_FONTS}|rm|it)\b|[{{}}\s]|\\[,;! ]|\\(?=_)", "", subscript)
    bare = re.sub(r"\\([A-Za-z]+)", lambda m: _COMMANDS.get(m[1], m[0]), bare).translate(
        str.maketrans("₀₁₂₃₄₅₆₇₈₉", "0123456789")
    )
    return canonical(bare) if re.fullmatch(r"\w+", bare) else None
