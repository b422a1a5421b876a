"""A derivation is a list of steps, and a step is a sentence, equations and a check."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import sympy as sp

from derive.base.errors import VerificationError
from derive.base.limits import DEFAULT_TIME_LIMIT
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, Parameter, listing
from derive.equality.comparison import compare
from derive.notation.display import (
    Equation,
    latex_document,
    latex_steps,
    markdown_steps,
    text_steps,
)
from derive.notation.plain import plain

Status = Literal["proved", "supported", "cited", "definition", "refuted", "undecided"]
_WORST_FIRST: tuple[Status, ...] = ("refuted", "undecided", "supported", "proved")


@dataclass(frozen=True)
class Identity:
    """``left`` equals ``right`` for all admissible parameters and ``variables`` that meet ``when``.

    Where both sides can be 0, add 1 to each: inexact values are compared by relative error.
    """

    left: sp.Expr
    right: sp.Expr
    when: sp.Basic = sp.true
    variables: tuple[Parameter, ...] = ()


@dataclass(frozen=True, eq=False)
class Step:
    """One step of a derivation. If it rests on a theorem, ``cites`` names it and its conditions."""

    sentence: str
    equations: tuple[Equation, ...]
    _domain: Domain = field(repr=False)
    _identities: Callable[[], Iterable[Identity]] | None = field(default=None, repr=False)
    checked_by: str = ""
    cites: str = ""

    def check(self) -> Status:
        """Runs the step's check. A step that cites a theorem is at best "cited", never "proved"."""
        return self._result[0]

    def _verify_(self, number: int) -> None:
        status, detail = self._result
        if status in ("refuted", "undecided"):
            raise VerificationError(f"step {number} is {status} ({self.sentence}) {detail}")

    @cached_property
    def _result(self) -> tuple[Status, str]:
        if self._identities is None:
            return ("cited" if self.cites else "definition"), ""
        results = [self._judged(identity) for identity in self._identities()]
        status, detail = min(results, key=lambda result: _WORST_FIRST.index(result[0]))
        return ("cited" if self.cites and status == "proved" else status), detail

    def _judged(self, identity: Identity) -> tuple[Status, str]:
        domain = self._domain.extended(identity.variables, [Condition(identity.when)])
        result = compare(identity.left, identity.right, domain, DEFAULT_TIME_LIMIT, effort="points")
        if (found := result.counterexample) is None:
            return result.outcome, result.reason
        where = f"at {listing(found.at)} one side is {found.claimed} and the other {found.derived}"
        return result.outcome, f"{plain(identity.left)[:200]}: {where}"

    @property
    def note(self) -> str:
        """What the step rests on, with the outcome of its check."""
        status = self.check()
        if status == "definition":
            return ""
        cited = f"Cited: {self.cites}." if self.cites else ""
        if not self.checked_by:
            return cited
        words = {"cited": "passed", "supported": "holds numerically, not proved"}
        outcome = words.get(status, status)
        return f"{cited} Check ({outcome}): {self.checked_by}.".strip()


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
