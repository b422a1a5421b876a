"""A derivation is a list of steps, and a step is a sentence, equations and a check."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from derive.base.errors import VerificationError, located
from derive.domains.domain import Domain
from derive.formulas.checks import Finding, Status
from derive.formulas.reading import Check, Reading
from derive.notation.display import (
    Equation,
    latex_document,
    latex_steps,
    markdown_steps,
    text_steps,
)
from numeric.errors import NumericError

Printed = Sequence[Equation]
_WORST_FIRST: tuple[Status, ...] = ("refuted", "undecided", "supported", "proved")


@dataclass(frozen=True, eq=False)
class Step:
    """One step of a derivation. If it rests on a theorem, ``cites`` names it and its conditions."""

    sentence: str
    equations: tuple[Equation, ...]
    _domain: Domain = field(repr=False)
    # Both checks start from the equations as printed: the first is the step's own argument, and the
    # second puts the solution into each.
    _argument: Callable[[Printed], Iterable["Check | Step"]] | None = field(
        default=None, repr=False
    )
    checked_by: str = ""
    cites: str = ""
    _reading: Reading | None = field(default=None, repr=False)

    def check(self) -> Status:
        """Runs the step's check. Only identities prove, and a step that cites a theorem is at best "cited".

        A step with no check of its own is a definition or a citation.
        """
        status = self._finding_[0]
        if status in ("refuted", "undecided") or (status == "supported" and self.checked_by):
            return status
        return "cited" if self.cites else "proved" if self._is_checked else "definition"

    @property
    def _is_checked(self) -> bool:
        return bool(self.checked_by) and (self._argument or self._reading) is not None

    def _verify_(self, number: int) -> None:
        status, detail = self._finding_
        if status in ("refuted", "undecided"):
            raise VerificationError(f"step {number} is {status} ({self.sentence}) {detail}")

    @property
    def _setting_(self) -> tuple[Domain, Reading | None]:
        return self._domain, self._reading

    @cached_property
    def _finding_(self) -> Finding:
        """The worst of its checks; and of several agreements, the one in the fewest digits."""
        findings = list[Finding]()
        try:
            for check in self._checks():
                findings.append(
                    check._finding_ if isinstance(check, Step) else check.finding(self._domain)
                )
                if findings[-1][0] == "refuted":
                    break
        except NumericError as error:
            findings.append(("undecided", f"its check could not be run: {error}"))
        if not findings:
            return (
                ("undecided", "its check found nothing to try")
                if self._is_checked
                else ("proved", "")
            )
        return min(findings, key=lambda x: (_WORST_FIRST.index(x[0]), not x[1], len(x[1]), x[1]))

    def _checks(self) -> Iterator["Check | Step"]:
        if self._reading is not None:
            yield from self._reading.checks(self.equations, self._domain)
        if self._argument is not None:
            yield from self._argument(self.equations)

    @property
    def note(self) -> str:
        """What the step rests on, with the outcome of its check."""
        status, cited = self.check(), f"Cited: {self.cites}." if self.cites else ""
        if not self._is_checked and status in ("cited", "definition"):
            return cited
        words = {"cited": "proved", "supported": "holds numerically, not proved"}
        how = f"; {self._finding_[1]}" if status != "cited" and self._finding_[1] else ""
        return f"{cited} Check ({words.get(status, status)}): {self.checked_by or 'the equations hold'}{how}.".strip()


class Derivation:
    """The steps that lead from a model's definition to a formula."""

    def __init__(self, title: str, steps: Iterable[Step]) -> None:
        self.title = title
        self.steps: Sequence[Step] = tuple(dict.fromkeys(steps))

    def __iter__(self) -> Iterator[Step]:
        return iter(self.steps)

    def __len__(self) -> int:
        return len(self.steps)

    def __getitem__(self, position: int) -> Step:
        return self.steps[position]

    def verify(self) -> bool:
        """Runs every step's check. Returns True, or raises VerificationError at the first failure."""
        for number, step in enumerate(self.steps, start=1):
            step._verify_(number)
        return True

    def latex(self, document: bool = True) -> str:
        """A whole document for pdflatex, or only the list of steps."""
        body = latex_steps(self.steps)
        return latex_document(self.title, body) if document else body

    def __str__(self) -> str:
        return f"{self.title}\n\n{text_steps(self.steps)}"

    def __repr__(self) -> str:
        return f"<Derivation: {self.title}, {len(self)} steps>"

    def _repr_markdown_(self) -> str:
        return markdown_steps(self.steps)


def require_no_refuted_step(derivation: Derivation) -> None:
    """No report shows a result whose own derivation fails."""
    for number, step in enumerate(derivation, start=1):
        if step.check() == "refuted":
            with located(derivation.title):
                step._verify_(number)
