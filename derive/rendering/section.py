"""The verdicts on one file or one paper, grouped as every report shows them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from derive.checking.verdict import Account, Verdict
from derive.notation.display import Equation, text_equation

CELL_HEADER = ("claim", "measure", "printed", "true")
_OUTCOMES = ("proved", "refuted", "supported", "undecided", "unread")
_MOST_VALUES_LISTED = 20


@dataclass(frozen=True)
class Section:
    """The verdicts on one claims file or, with an ``id``, on one bundled paper."""

    title: str
    claims: Sequence[Verdict]
    id: str | None = None

    @property
    def tally(self) -> str:
        counts = Counter[str](claim.verdict for claim in self.claims)
        parts = ", ".join(
            f"{counts[outcome]} {outcome}" for outcome in _OUTCOMES if counts[outcome]
        )
        return f"{len(self.claims)} claim{'s' * (len(self.claims) != 1)}: {parts}"

    @property
    def rows(self) -> list[tuple[str, str, str]]:
        return [(claim.verdict, claim.label, _subject(claim)) for claim in self.listed]

    @property
    def listed(self) -> list[Verdict]:
        return [claim for claim in self.claims if not self._is_cell(claim)]

    @property
    def unproved(self) -> list[Verdict]:
        return [claim for claim in self.listed if not claim]

    @property
    def assumptions(self) -> list[str]:
        """What the proofs take on trust. Any other verdict says so in its own findings."""
        resting: dict[str, list[str]] = {}
        for claim in filter(None, self.claims):
            for hypothesis in claim.assumed:
                resting.setdefault(hypothesis, []).append(claim.label)
        return [
            f"For {', '.join(labels)}, it is assumed that {x}." for x, labels in resting.items()
        ]

    @property
    def notation(self) -> list[Equation]:
        """The authors' definitions, in the order in which they build on each other."""
        known = (Account(claim).context.names for claim in self.listed)
        distinct = {tuple(x.name for x in names.definitions): names for names in known if names}
        longest = [
            names
            for key, names in distinct.items()
            if not any(other != key and other[: len(key)] == key for other in distinct)
        ]
        return list({text_equation(x): x for names in longest for x in names.listed}.values())

    @cached_property
    def _has_tables(self) -> bool:
        return (
            sum(Account(claim).context.is_printed_value for claim in self.claims)
            > _MOST_VALUES_LISTED
        )

    def _is_cell(self, claim: Verdict) -> bool:
        return (
            self._has_tables
            and Account(claim).context.is_printed_value
            and claim.verdict != "undecided"
        )

    @property
    def cells(self) -> tuple[str, list[tuple[str, str, str, str]]]:
        """Many printed values are summed up in a sentence, and only the wrong ones listed."""
        judged = [claim for claim in self.claims if self._is_cell(claim)]
        wrong = [
            (claim.label, claim.measure, claim.claimed, claim.counterexample.derived)
            for claim in judged
            if claim.counterexample is not None
        ]
        summary = (
            f"Of {len(judged)} printed values, {len(judged) - len(wrong)} are the correct rounding."
        )
        return (summary + " These are refuted:" * bool(wrong) if judged else ""), wrong


def _subject(claim: Verdict) -> str:
    where = " and ".join(Account(claim).context.narrowed_to)
    return f"{claim.measure}, where {where}" if where else claim.measure
