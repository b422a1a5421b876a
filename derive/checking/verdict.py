"""The outcome of judging one claim."""

from collections.abc import Callable
from dataclasses import dataclass, field

import sympy as sp

from derive.core.comparison import Counterexample, Outcome
from derive.core.formula import Formula
from derive.core.notation.display import Equation, markdown_display, text_equation
from derive.core.notation.prose import markdown_escaped, paragraph
from derive.core.parameters import listing

_LONGEST_REPEATED = 12


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """``verdict`` is "proved", "refuted", "supported" or "undecided". Only a proof is truthy.

    ``claimed`` is the claim as written, ``read_as`` the same in the plain syntax, ``link`` the
    first link of a chain that is not proved, and ``formula`` the derived Formula that it was judged
    against. ``conditions`` are what the verdict assumes; ``points`` are where a supported claim
    was tried; ``builds_on`` are the labels of the refuted claims that this one rests on, and
    ``inherits`` the same if they alone make it wrong.
    """

    verdict: Outcome
    reason: str
    claimed: str
    formula: Formula = field(repr=False, compare=False)
    read_as: str = ""
    link: int | None = None
    label: str = ""
    note: str = ""
    counterexample: Counterexample | None = None
    conditions: tuple[str, ...] = ()
    points: tuple[dict[str, str], ...] = field(default=(), repr=False)
    inherits: tuple[str, ...] = ()
    builds_on: tuple[str, ...] = ()
    _typeset: Callable[[], list[sp.Expr]] = field(default=list, repr=False, compare=False)
    # The claims file's own names, each with its definition as written.
    _notation: tuple[tuple[str, str], ...] = field(default=(), repr=False, compare=False)
    _is_martingale: bool = field(default=False, repr=False)
    _is_printed_value: bool = field(default=False, repr=False)
    # Conditions that the claim did not state, but that the measures it uses need.
    _narrowed_to: tuple[str, ...] = field(default=(), repr=False)

    @property
    def measure(self) -> str:
        return self.formula.name

    @property
    def derived(self) -> str:
        """The right formula, in the plain syntax."""
        return self.formula._plain

    def __bool__(self) -> bool:
        return self.verdict == "proved"

    @property
    def _statement(self) -> str:
        return (
            f"{self.claimed} is a martingale"
            if self._is_martingale
            else f"{self.measure} = {self.read_as or self.claimed}"
        )

    @property
    def _read_equations(self) -> list[Equation]:
        measure = self.formula._placed(self.formula._quantity.symbol)
        return [Equation(measure, part) for part in self._typeset()]

    @property
    def _was_translated(self) -> bool:
        return bool(self.read_as) and self.read_as != self.claimed

    @property
    def _correction(self) -> str:
        return "Its drift:" if self._is_martingale else "The right formula:"

    @property
    def _findings(self) -> list[str]:
        """Sentences that say why the verdict is what it is."""
        sentences = [reason := f"{self.reason[0].upper()}{self.reason[1:]}."]
        if (found := self.counterexample) is not None:
            where = f"At {listing(found.at)} the" if found.at else "The"
            values = f"claim gives {found.claimed}, but the true value is {found.derived}"
            sentences = [
                f"{where} {f'drift is {found.derived}, not 0' if self._is_martingale else values}."
            ]
            if self.link is not None:
                sides = f"left side is {found.derived}, but the right side is {found.claimed}"
                sentences = [reason, f"{where} {sides}."]
            if self.formula._quantity.no_value:
                sentences.append(reason)
        if self._narrowed_to and self.verdict != "refuted":
            sentences.append(
                f"The claim has a meaning only where {' and '.join(self._narrowed_to)}."
            )
        if self.inherits:
            sentences.append(f"It only inherits the error of {' and '.join(self.inherits)}.")
        elif self.builds_on:
            sentences.append(
                f"It builds on the error of {' and '.join(self.builds_on)}, and adds one of its own."
            )
        if self.verdict == "supported":
            sentences.append(_listed(self.points))
        return [*sentences, self.note] if self.note else sentences

    def __str__(self) -> str:
        lines = [paragraph(self._statement, f"{self.verdict}: ", indent=4)]
        lines += [paragraph(f"As written: {self.claimed}", "  ", indent=4)] * self._was_translated
        lines += [paragraph(sentence, "  ") for sentence in self._findings]
        if self.verdict == "refuted":
            lines.append(f"  {self._correction}")
            lines += [text_equation(equation, indent=4) for equation in self.formula._equations]
        return "\n".join(lines)

    def _repr_markdown_(self) -> str:
        heading = f"{self.label}: {self.verdict}" if self.label else self.verdict
        chain = self._read_equations
        blocks = [
            f"**{markdown_escaped(heading)}**",
            markdown_display(chain) if chain else markdown_escaped(self._statement),
            markdown_escaped(" ".join(self._findings)),
        ]
        if self.verdict == "refuted":
            blocks += [self._correction, markdown_display(self.formula._equations)]
        return "\n\n".join(blocks)


def _listed(points: tuple[dict[str, str], ...]) -> str:
    """A long value, such as a law, is written once and then goes by a number."""
    long = list(
        dict.fromkeys(x for point in points for x in point.values() if len(x) > _LONGEST_REPEATED)
    )
    marks = {value: f"#{number}" for number, value in enumerate(long, start=1) if len(points) > 1}
    tried = "; ".join(f"({', '.join(marks.get(x, x) for x in point.values())})" for point in points)
    legend = "".join(f" {mark} is {value}." for value, mark in marks.items())
    return f"The points, as ({', '.join(points[0])}): {tried}.{legend}"
