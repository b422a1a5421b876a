"""The outcome of judging one claim."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import sympy as sp

from derive.domains.parameters import listing
from derive.equality.comparison import Outcome
from derive.equality.search import UNDEFINED_VALUE, Counterexample
from derive.formulas.formula import Formula, result_of
from derive.notation.display import Equation, markdown_display, text_equation
from derive.notation.prose import markdown_escaped, paragraph

_LONGEST_REPEATED = 12


@dataclass(frozen=True)
class Context:
    """What a report needs to know of a claim, beyond the public fields of its verdict."""

    typeset: Callable[[], list[sp.Expr]] = list
    # The claims file's own names, each with its definition as written.
    notation: tuple[tuple[str, str], ...] = ()
    is_martingale: bool = False
    is_printed_value: bool = False
    # Conditions that the claim did not state, but that the measures it uses need.
    narrowed_to: tuple[str, ...] = ()
    parts_that_hold: Callable[[], tuple[str, ...]] = tuple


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
    _context: Context = field(default=Context(), repr=False, compare=False)

    @property
    def measure(self) -> str:
        return self.formula.name

    @property
    def derived(self) -> str:
        """The right formula, in the plain syntax."""
        return result_of(self.formula).plain

    @cached_property
    def holds_for(self) -> tuple[str, ...]:
        """The natural parts of the domain on which a refuted claim is proved, such as "n >= 1"."""
        return self._context.parts_that_hold()

    def __bool__(self) -> bool:
        return self.verdict == "proved"

    def __str__(self) -> str:
        return Account(self).text

    def _repr_markdown_(self) -> str:
        return Account(self).markdown


class Account:
    """A verdict in words. Reports work with this."""

    def __init__(self, claim: Verdict) -> None:
        self.claim, self.result = claim, result_of(claim.formula)
        self.context = claim._context  # noqa: SLF001

    @property
    def statement(self) -> str:
        return (
            f"{self.claim.claimed} is a martingale"
            if self.context.is_martingale
            else f"{self.claim.measure} = {self.claim.read_as or self.claim.claimed}"
        )

    @property
    def read_equations(self) -> list[Equation]:
        measure = self.result.symbol
        return [Equation(measure, part) for part in self.context.typeset()]

    @property
    def was_translated(self) -> bool:
        return bool(self.claim.read_as) and self.claim.read_as != self.claim.claimed

    @property
    def correction(self) -> str:
        return "Its drift:" if self.context.is_martingale else "The right formula:"

    def _evidence(self, found: Counterexample) -> str:
        where = f"At {listing(found.at)} the" if found.at else "The"
        is_missing, cause = found.claimed == UNDEFINED_VALUE, self.claim.reason.rpartition(": ")[2]
        if self.context.is_martingale and is_missing:
            return f"{where} expression has no value ({cause}), and no limit: it jumps or blows up."
        if self.context.is_martingale:
            return f"{where} drift is {found.derived}, not 0."
        if self.claim.link is not None:
            right = "has no value" if is_missing else f"is {found.claimed}"
            return f"{where} left side is {found.derived}, but the right side {right}."
        claim = f"has no value ({cause})" if is_missing else f"gives {found.claimed}"
        return f"{where} claim {claim}, but the true value is {found.derived}."

    @property
    def findings(self) -> list[str]:
        """Sentences that say why the verdict is what it is."""
        sentences = [reason := f"{self.claim.reason[0].upper()}{self.claim.reason[1:]}."]
        if (found := self.claim.counterexample) is not None:
            sentences = [reason] * (self.claim.link is not None) + [self._evidence(found)]
            sentences += [reason] * bool(self.result.quantity.no_value)
        if parts := self.claim.holds_for:
            sentences.append(f"It does hold, with proof, for {', and for '.join(parts)}.")
        if self.context.narrowed_to and self.claim.verdict != "refuted":
            sentences.append(
                f"The claim has a meaning only where {' and '.join(self.context.narrowed_to)}."
            )
        if self.claim.inherits:
            sentences.append(f"It only inherits the error of {' and '.join(self.claim.inherits)}.")
        elif self.claim.builds_on:
            sentences.append(
                f"It builds on the error of {' and '.join(self.claim.builds_on)}, and adds one of its own."
            )
        if self.claim.verdict == "supported":
            sentences.append(_listed(self.claim.points))
        return [*sentences, self.claim.note] if self.claim.note else sentences

    @property
    def text(self) -> str:
        lines = [paragraph(self.statement, f"{self.claim.verdict}: ", indent=4)]
        lines += [
            paragraph(f"As written: {self.claim.claimed}", "  ", indent=4)
        ] * self.was_translated
        lines += [paragraph(sentence, "  ") for sentence in self.findings]
        if self.claim.verdict == "refuted":
            lines.append(f"  {self.correction}")
            lines += [text_equation(equation, indent=4) for equation in self.result.equations]
        return "\n".join(lines)

    @property
    def markdown(self) -> str:
        heading = (
            f"{self.claim.label}: {self.claim.verdict}" if self.claim.label else self.claim.verdict
        )
        chain = self.read_equations
        blocks = [
            f"**{markdown_escaped(heading)}**",
            markdown_display(chain) if chain else markdown_escaped(self.statement),
            markdown_escaped(" ".join(self.findings)),
        ]
        if self.claim.verdict == "refuted":
            blocks += [self.correction, markdown_display(self.result.equations)]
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
