"""Writes a first claims file for a manuscript: its equations, its definitions, and what is left to map."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import islice
from typing import Any

import sympy as sp

from derive.base.errors import DeriveError
from derive.base.timeout import within
from derive.checking.manuscript.equations import Display, Manuscript
from derive.checking.notation import Definition, Notation, definition
from derive.equality.points import admissible_points
from derive.formulas.instance import Instance
from derive.formulas.reading import certain
from derive.formulas.scope import Names
from derive.notation.latex_input.claims import is_lone_symbol, line_of
from derive.notation.latex_input.lines import statements
from derive.notation.latex_input.source import Misread, trimmed
from derive.notation.latex_input.translation import translated
from derive.notation.reader import read_expression
from numeric.errors import NumericError

# What a letter usually means, where no formula says.
_CUSTOM = {
    "N": "L",
    "n": "L",
    "Nq": "Lq",
    "Q": "Lq",
    "T": "W",
    "R": "W",
    "D": "Wq",
    "Tq": "Wq",
    "WQ": "Wq",
    "m": "c",
    "s": "c",
    "B": "P_block",
    "C": "P_wait",
}
_LONGEST_DEFINITION, _MOST_GUESSES, _MOST_UNKNOWNS_IN_ONE, _SECONDS_TO_GUESS = 4, 40, 20, 0.5


@dataclass
class Draft:
    manuscript: Manuscript
    instance: Instance
    # By the symbol as it is written: its definition, or else the likely measure; and where it first stands.
    defined: dict[str, tuple[str, str]] = field(default_factory=dict)
    unmapped: dict[str, tuple[str, str]] = field(default_factory=dict)
    _definitions: list[Definition] = field(default_factory=list)
    _guesses: int = 0

    @cached_property
    def _model(self) -> Mapping[str, Any]:
        return Names(self.instance, self.instance.domain).meanings

    @property
    def _names(self) -> Notation:
        return Notation(self._model, self._definitions)

    def text(self, head: Mapping[str, str], parameters: Mapping[str, str]) -> str:
        displays = [x for x in self.manuscript.displays if x.is_last or x.labels]
        for display in self.manuscript.inline:
            self._learn(display, only_definitions=True)
        is_definition = [self._learn(display) for display in displays]
        claims = [
            self._claim(x)
            for x, defines in zip(displays, is_definition, strict=True)
            if not defines
        ]
        lines = [f"# Not read: {_comment(note)}." for note in self.manuscript.source.skipped]
        lines += (f"{key} = {_string(value)}" for key, value in head.items() if value)
        lines += [
            "",
            "[parameters]",
            *(f"{name} = {_string(x)}" for name, x in parameters.items()),
        ] * bool(parameters)
        lines += [
            "",
            "[let]",
            *(
                f"{_key(key)} = {_string(x)}  # {_comment(place)}"
                for key, (x, place) in self.defined.items()
            ),
        ]
        lines += ["# These names remain to be mapped. Remove the # once a line is right."] * bool(
            self.unmapped
        )
        lines += (
            f"# {_key(key)} = {_string(likely)}  # {_comment(place)}"
            for key, (likely, place) in self.unmapped.items()
        )
        return "\n".join([*lines, *(line for claim in claims for line in claim), ""])

    def _claim(self, display: Display) -> list[str]:
        name, problem = (
            display.labels[0] if display.labels else display.place,
            self._problem(display),
        )
        where = (
            display.place
            if display.labels
            else "give it a \\label, so that it is still found when lines move"
        )
        lines = ["[[claim]]", f"equation = {_string(name)}  # {_comment(where)}"]
        return (
            ["", f"# Left out: {_comment(problem)}", *(f"# {line}" for line in lines)]
            if problem
            else ["", *lines]
        )

    def _problem(self, display: Display) -> str:
        """Why no mapping would make it a claim. Its unknown names are noted on the way."""
        assumed = [
            x
            for key, _ in self._assignments(display)
            if key in self.unmapped
            for x in _placeholder(key)
        ]
        for _ in range(_MOST_UNKNOWNS_IN_ONE):
            try:
                line = line_of(
                    display.latex, Notation(self._names, assumed), "", self.instance.measures
                )
            except Misread as misread:
                key = _spelling(display.latex, misread)
                if not misread.name or not (new := _placeholder(key)) or new[0] in assumed:
                    return misread.problem
                self.unmapped.setdefault(key, (self._usual(key), display.place))
                assumed += new
            except DeriveError as error:
                return str(error)
            else:
                return (
                    ""
                    if all(x.relations for x in line.statements)
                    else "it is no equation or inequality"
                )
        return ""

    def _learn(self, display: Display, *, only_definitions: bool = False) -> bool:
        """Notes the symbols that stand alone on a left side. True if it only defines them."""
        found = [
            self._is_defined(key, right, display.place, only_definitions)
            for key, right in self._assignments(display)
        ]
        return bool(found) and all(found)

    def _assignments(self, display: Display) -> Iterator[tuple[str, str]]:
        with suppress(Misread, DeriveError):
            text, found = statements(trimmed(display.latex))
            for statement in found:
                key, right = " ".join(text[slice(*statement.sides[0])].strip("& \n").split()), ""
                if statement.relations[:1] == ["=="] and is_lone_symbol(text, *statement.sides[0]):
                    with suppress(Misread):
                        last = statement.sides[1 if statement.relations[-1] != "==" else -1]
                        right = (
                            translated(text, *last, self._names)[0] if self._may_be_new(key) else ""
                        )
                yield key, right

    def _may_be_new(self, key: str) -> bool:
        """The load counts as new, since authors differ on it."""
        try:
            return (
                translated(key, 0, len(key), self._names)[0] == "rho" and "rho" not in self.defined
            )
        except Misread:
            return key not in self.unmapped

    def _is_defined(self, key: str, right: str, place: str, only_definitions: bool) -> bool:
        words = set(re.findall(r"[A-Za-z]\w*", right))
        if not words or not (entries := _placeholder(key)) or entries[0].arguments:
            return False
        likely = self._equal_measure(right)
        is_short = (
            len(re.findall(r"[-+*/^]", right)) <= _LONGEST_DEFINITION
            and not words & self.instance.measures.keys()
        )
        if (
            is_short
            and (likely in ("", "rho") or entries[0].name == "rho")
            and (entries[0].phrase is None or only_definitions)
        ):
            self.defined[entries[0].name if entries[0].phrase is None else key] = right, place
            self._definitions.append(definition(key, right))
            return True
        if not only_definitions and entries[0].name != "rho":
            self.unmapped[key] = likely or self._usual(key), place
        return False

    def _usual(self, key: str) -> str:
        letters = re.sub(r"\\[A-Za-z]+|[^A-Za-z]", "", re.sub(r"^[^(\[]*E[^(\[]*[(\[]", "", key))
        return next((x for x in (_CUSTOM.get(letters, ""), letters) if x in self._model), "")

    def _equal_measure(self, text: str) -> str:
        """The measure that has the value of this expression, at one point of no special kind."""
        self._guesses += 1
        with suppress(DeriveError, NumericError, TimeoutError, KeyError):
            if self._guesses <= _MOST_GUESSES and self._values[0] is not None:
                point, values = self._values
                own = within(
                    _SECONDS_TO_GUESS,
                    lambda: certain(point, read_expression(text, self._names), digits=12),
                )
                return next(
                    (
                        name
                        for name, value in values.items()
                        if abs(own - value) < 1e-9 * abs(value)
                    ),
                    "",
                )
        return ""

    @cached_property
    def _values(self) -> tuple[Any, dict[str, Any]]:
        points = islice(admissible_points(self.instance.domain, sp.S.One, seed=1), 40)
        point = max(points, key=lambda x: len({*x.numbers.values()} - {0, 1, 2}), default=None)
        values = {}
        for name in (
            x for x in ("rho", *self.instance.default_measures) if x in self._model and point
        ):
            with suppress(DeriveError, NumericError, TimeoutError, KeyError):
                values[name] = within(
                    4 * _SECONDS_TO_GUESS, partial(_value, point, self._model[name])
                )
        return point, values


def _value(point: Any, measure: Any) -> Any:
    return certain(point, measure(), digits=12)


def _placeholder(key: str) -> list[Definition]:
    with suppress(DeriveError):
        return [definition(key, "n k")]  # a key such as q_n is then taken for a function
    return []


def _spelling(latex: str, misread: Misread) -> str:
    """The unknown symbol as it is written, with a function's brackets."""
    found = re.compile(
        r"\\(?:bar|overline)\s*(?:\{(?:[^{}]|\{[^{}]*\})*\}|\\?\w+)|\\[A-Za-z]+(?:\{\w+\})?|\w"
    ).match(latex, misread.position)
    return " ".join(
        (
            misread.name
            if re.search(r"[\\[(]|^\w_\W", misread.name)
            or latex.startswith(misread.name, misread.position)
            or not found
            else found[0]
        ).split()
    )


def _string(text: str) -> str:
    return (
        f"'{text}'"
        if "\\" in text and "'" not in text and text.isprintable()
        else json.dumps(text, ensure_ascii=False)
    )


def _key(text: str) -> str:
    return text if re.fullmatch(r"[A-Za-z0-9_]+", text) else _string(text)


def _comment(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
