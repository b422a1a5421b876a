"""What a line of LaTeX claims, in the plain syntax."""

import re
from collections import ChainMap
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from derive.notation.latex_input.lines import Span, Statement, statements
from derive.notation.latex_input.names import Vocabulary, base
from derive.notation.latex_input.source import Misread, trimmed
from derive.notation.latex_input.translation import translated

_ACCENT = re.compile(r"(?:\\(?:bar|overline|hat|tilde|widetilde|widehat)\s*)?\{?\s*")
_LONE_SYMBOL = re.compile(
    r"\s*\}?(?:\s*[_^]\s*(?:\{(?:[^{}]|\{[^{}]*\})*\}|\\[A-Za-z]+(?:\{[^{}]*\})?|\S)|')*\s*\}?\s*"
    r"(?P<brackets>(?:\\left)?(?:[(\[]|\\\{)[^()\[\]]*(?:[)\]]|\\\}))?[\s&]*"
)
_MOST_NEW_LETTERS = 4


@dataclass
class Claimed:
    """``sides`` joined by ``relations``, where ``conditions`` hold. One that is ``shared`` with the
    other statements of its row counts only if its names have a meaning here."""

    sides: list[str]
    relations: list[str]
    conditions: list[str] = field(default_factory=list)
    shared: list[str] = field(default_factory=list)


@dataclass
class Line:
    """Its statements, and the names that it defines in passing, as in "where a = lam/mu"."""

    statements: list[Claimed] = field(default_factory=list)
    definitions: dict[str, str] = field(default_factory=dict)


def is_lone_symbol(text: str, start: int, end: int) -> re.Match[str] | None:
    """A letter with its accent, its scripts and perhaps one pair of brackets."""
    start += len(text[start:end]) - len(text[start:end].lstrip(" &\n\t"))
    inner = _ACCENT.match(text, start)
    chance = re.compile(r"\\Pr(?![A-Za-z])|Var").match(text, start)
    head = ("", chance.end()) if chance else base(text, inner.end() if inner else start)
    return head and _LONE_SYMBOL.fullmatch(text, head[1], end)


def _names_the_result(
    text: str, span: Span, names: Mapping[str, Any], measure: str, others: Collection[str]
) -> bool:
    """Whether a left-hand side is only the author's symbol for what is claimed."""
    start, end = span
    start += len(text[start:end]) - len(text[start:end].lstrip(" &\n\t"))
    if start == end:
        return True
    if (rest := is_lone_symbol(text, start, end)) is None:
        return False
    vocabulary = Vocabulary(names, set())
    try:
        found = vocabulary.phrase_at(text[:end], start) or vocabulary.at(text[:end], start)
    except Misread:
        return True
    if found is None or found.arity:
        return True
    is_alone = not text[found.end : end].strip(" &\n")
    if is_alone and found.name in others and found.name != measure:
        raise Misread(
            start, f"the left-hand side is {found.name}, but the claim is about {measure}"
        )
    return is_alone or (found.name in others and "^" not in rest[0] and not rest["brackets"])


class _Reading:
    """A letter that is unknown is let pass if it stands between a function's brackets, as in P_k."""

    def __init__(self, text: str, names: Mapping[str, Any]) -> None:
        self.text, self._own = text, dict[str, Any]()
        self.names: ChainMap[str, Any] = ChainMap(self._own, names)  # type: ignore[arg-type]
        self._doubts: dict[str, Misread] = {}
        self._read: list[str] = []

    def of(self, span: Span, conditions: list[str] | None = None) -> str:
        while True:
            try:
                found, needs = translated(self.text, *span, self.names)
            except Misread as misread:
                if len(misread.name) != 1 or len(self._doubts) == _MOST_NEW_LETTERS:
                    raise next(iter(self._unjustified()), misread) from None
                self._doubts[misread.name], self._own[misread.name] = misread, None
                continue
            self._read.append(found)
            if conditions is not None:
                conditions += needs
            return found

    def _unjustified(self) -> list[Misread]:
        heads = "|".join(name for name in self.names if getattr(self.names[name], "arity", 0))
        calls = (
            re.findall(rf"\b(?:{heads})\(((?:[^()]|\([^()]*\))*)\)", " ".join(self._read))
            if heads
            else []
        )
        # A capital there is more likely a size or a label that has not been explained.
        return [
            doubt
            for name, doubt in self._doubts.items()
            if not (name.islower() and re.search(rf"\b{name}\b", " ".join(calls)))
        ]

    def finish(self) -> None:
        for doubt in self._unjustified():
            raise doubt

    def defines(self, statement: Statement) -> str | None:
        """The new name on the left of a later statement."""
        start, end = statement.sides[0]
        left = re.sub(r"\\[ ,;]|&", " ", self.text[start:end]).strip()
        name, length = base(left, 0) or ("", -1)
        return (
            name
            if length == len(left) and statement.relations[:1] == ["=="] and name not in self.names
            else None
        )

    def define(self, name: str) -> None:
        self._own[name] = None


def read_line(
    source: str, names: Mapping[str, Any], measure: str = "", measures: Collection[str] = ()
) -> Line:
    """With a ``measure``, the first statement is about that, and its first side may only name it.

    ``measures`` are all that the model has.
    """
    try:
        return line_of(source, names, measure, measures)
    except Misread as misread:
        raise misread.within(source) from None


def line_of(source: str, names: Mapping[str, Any], measure: str, measures: Collection[str]) -> Line:
    """The same, but it raises Misread."""
    text, (first, *later) = statements(trimmed(source))
    reading, line = _Reading(text, names), Line()
    for statement in reversed(later.copy()):
        if (name := reading.defines(statement)) is not None:
            line.definitions[name] = reading.of(statement.sides[1])
            reading.define(name)
            later.remove(statement)
    if (
        measure
        and first.relations
        and _names_the_result(text, first.sides[0], names, measure, measures)
    ):
        del first.sides[0]
    elif measure:
        first.relations.insert(0, "==")
    for statement in (first, *later):
        line.statements.append(claimed := Claimed([], statement.relations))
        claimed.sides += [reading.of(side, claimed.conditions) for side in statement.sides]
        claimed.shared += map(reading.of, statement.shared)
        for condition in map(reading.of, statement.conditions):
            parts = re.split(r" (<=|>=|==|!=|<|>) ", condition)
            # A comparison of measures is one more claim.
            if (
                set(re.findall(r"\w+", condition)) & set(measures) - {"rho"}
                and " or " not in condition
                and " and " not in condition
            ):
                line.statements.append(Claimed(parts[::2], parts[1::2]))
            else:
                claimed.conditions.append(condition)
    reading.finish()
    return line


def from_latex(
    source: str, names: Mapping[str, Any], measure: str = "", measures: Collection[str] = ()
) -> list[str]:
    """The sides of one formula, or of one chain, in the plain syntax."""
    return read_line(source, names, measure or "_", measures).statements[0].sides
