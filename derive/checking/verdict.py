"""The outcome of judging one claim."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import sympy as sp

from derive.algebra.expressions import Computed
from derive.checking.authors import AuthorsNames
from derive.domains.parameters import listing
from derive.equality.comparison import Outcome
from derive.equality.search import UNDEFINED_VALUE, Counterexample
from derive.formulas.formula import Formula, result_of
from derive.formulas.result import Result
from derive.notation.display import Equation, markdown_display, text_equation
from derive.notation.prose import markdown_escaped, paragraph

_LONGEST_REPEATED = 12
NOT_CERTAIN = (
    "this rests on truncations of the chain, whose digits have settled but are not certain"
)


@dataclass(frozen=True)
class Context:
    """What a report needs to know of a claim, beyond the public fields of its verdict."""

    names: AuthorsNames | None = None
    # The statement that was judged: each side in the plain syntax, after its relation; and its conditions.
    sides: tuple[tuple[str, str], ...] = ()
    when: tuple[str, ...] = ()
    # Whether the author wrote its left side, and did not merely name a measure.
    is_whole: bool = False
    # The other statements of its line, if all have the same verdict.
    others: tuple["Verdict", ...] = ()
    is_martingale: bool = False
    is_printed_value: bool = False
    is_certain: bool = True
    # The equation whose two sides the counterexample gives, if not the claim's own.
    equation: str = ""
    # Whether the reason names a balance equation that the claim breaks.
    is_about_balance: bool = False
    # Conditions that the claim did not state, but that the measures it uses need.
    narrowed_to: tuple[str, ...] = ()
    parts_that_hold: Callable[[], tuple[str, ...]] = tuple
    repair: Callable[[], str] = str


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """``verdict`` is "proved", "refuted", "supported", "undecided" or "unread". Only a proof is truthy.

    ``claimed`` is the claim as written, ``read_as`` the same in the plain syntax, ``link`` the
    first link of a chain that is not proved, and ``formula`` the derived Formula that it was judged
    against, if it was read. ``place`` is its file and line. ``conditions`` are what the verdict
    assumes, and ``assumed`` the hypotheses that it takes on trust, in words;
    ``points`` are where a supported claim was tried; ``builds_on`` are the labels of the
    refuted claims that this one rests on, and ``inherits`` the same if they alone make it wrong.
    """

    verdict: Outcome | Literal["unread"]
    reason: str
    claimed: str
    formula: Formula | None = field(repr=False, compare=False)
    read_as: str = ""
    link: int | None = None
    label: str = ""
    note: str = ""
    place: str = ""
    counterexample: Counterexample | None = None
    conditions: tuple[str, ...] = ()
    assumed: tuple[str, ...] = ()
    points: tuple[dict[str, str], ...] = field(default=(), repr=False)
    inherits: tuple[str, ...] = ()
    builds_on: tuple[str, ...] = ()
    _context: Context = field(default=Context(), repr=False, compare=False)

    @property
    def measure(self) -> str:
        return "" if self.formula is None else self.formula.name

    @property
    def derived(self) -> str:
        """The right formula, in the plain syntax."""
        return "" if self.formula is None else result_of(self.formula).plain

    @cached_property
    def holds_for(self) -> tuple[str, ...]:
        """The natural parts of the domain on which a refuted claim is proved, such as "n >= 1"."""
        return self._context.parts_that_hold()

    @cached_property
    def repair(self) -> str | None:
        """The refuted expression after one small edit that makes it provable, if one is found."""
        return self._context.repair() or None

    @property
    def certain(self) -> bool:
        """False if it rests on digits whose convergence was observed, and not proved."""
        return self._context.is_certain

    def __bool__(self) -> bool:
        return self.verdict == "proved"

    def __str__(self) -> str:
        return Account(self).text

    def _repr_markdown_(self) -> str:
        return Account(self).markdown


class Account:
    """A verdict in words. Reports work with this."""

    def __init__(self, claim: Verdict) -> None:
        self.claim, self.context = claim, claim._context  # noqa: SLF001

    @property
    def result(self) -> Result:
        assert self.claim.formula is not None
        return result_of(self.claim.formula)

    @property
    def statement(self) -> str:
        if self.claim.formula is None:
            return self.claim.claimed
        if self.context.is_martingale:
            return f"{self.claim.claimed} is a martingale"
        sign = self.context.sides[1][0].replace("==", "=") if self.context.sides else "="
        when = " and ".join(self.context.when) if self.was_translated else ""
        own = f"{self.claim.measure} {sign} {self.claim.read_as or self.claim.claimed}"
        others = (Account(other).statement for other in self.context.others)
        return "; ".join([own + f", for {when}" * bool(when), *others])

    def _typeset(self, sides: Sequence[tuple[str, str]]) -> list[Equation]:
        """One equation or inequality for each link."""
        names = self.context.names
        read = (
            []
            if names is None
            else names.typeset([*(text for _, text in sides), *self.context.when])
        )
        if not read or not names:
            return []
        left, when = read[0], sp.And(*read[len(sides) :])
        if not self.context.is_whole and sides[0] == self.context.sides[0]:
            left = names.equations([Equation(self.result.symbol, sp.S.Zero)])[0].left
        found = []
        for (relation, _), right in zip(sides[1:], read[1:], strict=False):
            found.append(
                Equation(left, right, when)
                if relation == "=="
                else Equation(sp.Rel(left, right, relation, evaluate=False), None, when)
            )
            left = left if relation == "==" and len(sides) == 2 else right
        return found

    @property
    def read_equations(self) -> list[Equation]:
        if self.context.is_martingale and self.context.names:
            read = self.context.names.typeset([self.claim.claimed])
            return [Equation(sp.Function("M")(sp.Symbol("t")), function) for function in read]
        others = (x for other in self.context.others for x in Account(other).read_equations)
        return [*self._typeset(self.context.sides), *others]

    @property
    def repaired_equations(self) -> list[Equation]:
        left = self.context.sides[self.claim.link or 0 :][:1]
        return self._typeset([*left, ("==", self.claim.repair)]) if self.claim.repair else []

    def right_equations(self, *, typeset: bool = True) -> list[Equation]:
        """The right formula, in the author's notation."""
        names, equations = self.context.names, self.result.equations
        if equations[0].right.has(Computed) and self.result.quantity.no_formula:
            return []
        return equations if names is None else names.equations(equations, typeset=typeset)

    @property
    def was_translated(self) -> bool:
        read = self.claim.read_as.replace(" ", "")
        return bool(read) and not self.claim.claimed.replace(" ", "").endswith(read)

    @property
    def correction(self) -> str:
        if self.context.is_martingale:
            return "Its drift:"
        return "Its left side is:" if self._is_inequality else "The right formula:"

    @property
    def _is_inequality(self) -> bool:
        return any(relation != "==" for relation, _ in self.context.sides)

    def _evidence(self, found: Counterexample) -> str:
        where = f"At {listing(found.at)} the" if found.at else "The"
        is_missing, cause = found.claimed == UNDEFINED_VALUE, self.claim.reason.rpartition(": ")[2]
        if equation := self.context.equation:
            return f"{where} left side of {equation} is {found.claimed}, but the right side is {found.derived}."
        if self.context.is_martingale and is_missing:
            return f"{where} expression has no value ({cause}), and no limit: it jumps or blows up."
        if self.context.is_martingale:
            return f"{where} drift is {found.derived}, not 0: it is no martingale."
        if self.claim.link is not None or self._is_inequality:
            right = "has no value" if is_missing else f"is {found.claimed}"
            return f"{where} left side is {found.derived}, but the right side {right}."
        claim = f"has no value ({cause})" if is_missing else f"gives {found.claimed}"
        return f"{where} claim {claim}, but the true value is {found.derived}."

    @property
    def assumptions(self) -> list[str]:
        return [f"It is assumed that {x}." for x in self.claim.assumed]

    @property
    def findings(self) -> list[str]:
        """Sentences that say why the verdict is what it is, and then the claim's own note."""
        return [*self.reasons(), *[self.claim.note] * bool(self.claim.note)]

    def reasons(self, *, briefly: bool = False) -> list[str]:
        if self.claim.formula is None:
            return [
                f"{self.claim.place}: {self.claim.reason}"
                if self.claim.place
                else self.claim.reason
            ]
        names = self.context.names
        sentences = [reason := f"{self.claim.reason[0].upper()}{self.claim.reason[1:]}."]
        if (found := self.claim.counterexample) is not None:
            found = found if names is None else replace(found, at=names.point(found.at))
            which = (
                ""
                if self.claim.link is None
                else f"Step {self.claim.link + 1} of the chain fails."
                if briefly
                else reason
            )
            sentences = [*filter(None, [which]), self._evidence(found)]
            says_more = self.result.quantity.no_value or self.context.is_about_balance
            sentences += [reason] * bool(says_more)
            sentences += [f"{NOT_CERTAIN.capitalize()}."] * (not (says_more or self.claim.certain))
        if parts := self.claim.holds_for:
            where = ", and for ".join(parts)
            where = where if names is None else names.in_words(where)
            sentences.append(f"It does hold, with proof, for {where}.")
        if self.context.narrowed_to and self.claim.verdict != "refuted":
            sentences.append(
                f"The claim has a meaning only where {' and '.join(self.context.narrowed_to)}."
            )
        sentences += self.assumptions
        if self.claim.inherits:
            sentences.append(f"It only inherits the error of {' and '.join(self.claim.inherits)}.")
        elif self.claim.builds_on:
            sentences.append(
                f"It builds on the error of {' and '.join(self.claim.builds_on)}, and adds one of its own."
            )
        if self.claim.verdict == "supported" and not briefly:
            sentences.append(_listed(self.claim.points))
        return sentences

    @property
    def text(self) -> str:
        lines = [paragraph(self.statement or "its keys", f"{self.claim.verdict}: ", indent=4)]
        lines += [
            paragraph(f"As written: {self.claim.claimed}", "  ", indent=4)
        ] * self.was_translated
        lines += [paragraph(sentence, "  ") for sentence in self.findings]
        if self.claim.repair:
            lines.append(
                paragraph(f"One edit makes it provable: {self.claim.repair}", "  ", indent=4)
            )
        if self.claim.verdict == "refuted" and self.right_equations():
            lines.append(f"  {self.correction}")
            lines += [text_equation(x, indent=4) for x in self.right_equations(typeset=False)]
        return "\n".join(lines)

    @property
    def markdown(self) -> str:
        heading = (
            f"{self.claim.label}: {self.claim.verdict}" if self.claim.label else self.claim.verdict
        )
        chain = self.read_equations
        said = [*self.reasons(briefly=True), self.claim.note]
        blocks = [
            f"**{markdown_escaped(heading)}**",
            markdown_display(chain) if chain else markdown_escaped(self.statement),
            markdown_escaped(" ".join(filter(None, said))),
        ]
        if self.claim.verdict == "refuted" and self.right_equations():
            blocks += [self.correction, markdown_display(self.right_equations())]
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
