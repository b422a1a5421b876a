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
    rf"|\\(?:{_FONTS})\s+([A-Za-z])"
)
_LETTER = re.compile(rf"\\({'|'.join(_COMMANDS)})(?![A-Za-z])|([A-Za-zµ{''.join(GREEK)}])")
_SUBSCRIPT = re.compile(
    r"\s*_\s*(\{(?:[^{}]|\{[^{}]*\})*\}|\\[A-Za-z]+(?:\{[^{}]*\})?|[^\W_])|([₀-₉]+)"
)
_STAR = re.compile(r"\s*\^\s*(?:\*|\\ast\b|\\star\b|\{\s*(?:\*|\\ast|\\star)\s*\})")
_PRIME = re.compile(r"\s*'|\s*\^\s*(?:\\prime|\{\s*\\prime\s*\})")
_PRIMES = r"((?:\s*(?:'|\\prime(?![A-Za-z])))+|\s*\([1-9]\))"
# A transform's derivative, as in S^{*\prime\prime}, S^{*(2)}, S^*{}' or S^*{}^{(2)}.
_STAR_AND_ORDER = re.compile(rf"\s*\^\s*\{{\s*(?:\*|\\ast|\\star){_PRIMES}\s*\}}")
_ORDER = re.compile(rf"\s*(?:\{{\}})?(?:(\s*'(?:\s*')*)|\s*\^\s*\{{{_PRIMES}\s*\}})")
_MOMENT = re.compile(
    r"\s*(?:\\left)?[(\[]\s*([A-Za-z](?:_\{?\w\}?)?|\\infty)\s*(?:\^\{?(\d)\}?)?\s*(?:\\right)?[)\]]"
)
# What the printer writes in place of a name.
_CUSTOMARY = {"q": "Wq_tail", "lam": "birth_rate", "mu": "death_rate"}
_OPENING = re.compile(r"\s*(?:\\left|\\[bB]igg?l?)?\s*(?:[(\[]|\\\{)")
_STATE_PROBABILITIES = ("pi", "p", "Pi")
_BAR = re.compile(
    r"\\(?:bar|overline)\s*(?:\{\s*(\\?[A-Za-z]+)\s*(?:\^\s*(\d|\{\d\}))?\s*\}|(\\[a-z]+|[A-Za-z]))"
)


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
        phrases = ((name, getattr(names[name], "phrase", None)) for name in self.arities)
        self._phrases = sorted((x for x in phrases if x[1]), key=lambda x: -len(x[1].latex))  # type: ignore[union-attr]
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
        if bar := _BAR.match(text, start):
            letter, order = base(bar[1] or bar[3], 0), (bar[2] or "").strip("{}")
            mean = letter and self._find(f"E_{letter[0]}{order}", start)
            return self._known(
                mean or f"{letter[0] if letter else ''}{order}_bar", start, bar.end()
            )
        if (found := base(text, start)) is None:
            return None
        head, end = found
        is_applied = re.compile(r"\s*(?:_|(?:\\left)?\()").match(text, end)
        if (
            head in _STATE_PROBABILITIES
            and is_applied
            and not bare
            and self.arities.get("P")
            and not self._is_taken(head, text, end)
        ):
            return self._match("P", end)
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
            is_state = inner == "N" and "mean" in self.arities and not self.knows("N")
            if head == "Var" and is_state and not moment[2]:
                return Match("(mean(N^2) - mean(N)^2)", 0, moment.end())
            if head in ("E", "Var") and not (is_state and head == "E"):
                name = f"{head}_{inner}{moment[2] or ''}"
                raise Misread(
                    start, str(unknown("name", name, self.arities)), text[start : moment.end()]
                )
        if (
            head == "E"
            and head not in self.arities
            and "mean" in self.arities
            and _OPENING.match(text, end)
        ):
            return Match("mean", 1, end)
        return self._decorated(head, text, start, end)

    def phrase_at(self, text: str, start: int) -> Match | None:
        ends = ((name, phrase.end_in(text, start)) for name, phrase in self._phrases if phrase)
        return next((Match(name, 0, end) for name, end in ends if end is not None), None)

    def _is_taken(self, head: str, text: str, end: int) -> bool:
        """Whether the letter, alone or with its subscript, is a name; or its subscript a word."""
        subscript = _SUBSCRIPT.match(text, end)
        label = _label(subscript[1] or subscript[2]) if subscript else None
        return self.knows(head) or bool(
            label and (self._find(f"{head}_{label}", end) or (len(label) > 2 and label.isalpha()))
        )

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
        if (
            is_function
            and function is not None
            and (self.knows(label or "") or len(label or "") < 2 or (label or "").isdigit())
        ):
            return self._match(function, subscript.start())
        raise Misread(
            start,
            str(unknown("name", spelling if label is not None else f"{head}_...", self.arities)),
            text[start : subscript.end()],
        )

    def _marked(
        self, head: str, star: re.Match[str] | None, text: str, start: int, end: int
    ) -> Match:
        if order := _ORDER.match(text, star.end()) if star else _STAR_AND_ORDER.match(text, end):
            marks = order[order.lastindex or 1].replace("\\prime", "'")
            count = marks.count("'") or int(marks.strip().strip("()"))
            return self._known(f"d{count if count > 1 else ''}{head}_star", start, order.end())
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
        raise Misread(start, str(unknown("name", spelling, self.arities)), spelling)


def base(text: str, start: int) -> tuple[str, int] | None:
    """A letter, or a word in a font, and where it ends."""
    if word := _WORD.match(text, start):
        return canonical((word[1] or word[2] or word[3]).replace("\\", "")), word.end()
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
