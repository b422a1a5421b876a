"""The outcome of judging one claim."""

from dataclasses import dataclass, field

from derive.core.comparison import Counterexample, Outcome
from derive.core.formula import Formula
from derive.core.notation.display import paragraph, text_equation
from derive.core.parameters import listing


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """``verdict`` is "proved", "refuted", "supported" or "undecided". Only a proof is truthy.

    ``claimed`` is the claim as written, and ``formula`` the derived Formula that it was judged
    against. ``conditions`` are what the verdict assumes; ``points`` are where a supported claim
    was tried; ``inherits`` are the labels of the earlier claims that alone make this one wrong.
    """

    verdict: Outcome
    reason: str
    claimed: str
    formula: Formula = field(repr=False, compare=False)
    label: str = ""
    note: str = ""
    counterexample: Counterexample | None = None
    conditions: tuple[str, ...] = ()
    points: tuple[dict[str, str], ...] = field(default=(), repr=False)
    inherits: tuple[str, ...] = ()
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
    def _findings(self) -> list[str]:
        """Sentences that say why the verdict is what it is."""
        sentences = [f"{self.reason[0].upper()}{self.reason[1:]}."]
        if (found := self.counterexample) is not None:
            where = f"At {listing(found.at)} the" if found.at else "The"
            sentences = [
                f"{where} claim gives {found.claimed}, but the true value is {found.derived}."
            ]
        if self._narrowed_to and self.verdict != "refuted":
            sentences.append(
                f"The claim has a meaning only where {' and '.join(self._narrowed_to)}."
            )
        if self.inherits:
            sentences.append(f"It only inherits the error of {' and '.join(self.inherits)}.")
        if self.verdict == "supported":
            names = ", ".join(self.points[0])
            tried = "; ".join(f"({', '.join(point.values())})" for point in self.points)
            sentences.append(f"The points, as ({names}): {tried}.")
        return [*sentences, self.note] if self.note else sentences

    def __str__(self) -> str:
        lines = [paragraph(f"{self.measure} = {self.claimed}", f"{self.verdict}: ", indent=4)]
        lines += [paragraph(sentence, "  ") for sentence in self._findings]
        if self.verdict == "refuted":
            lines.append("  The right formula:")
            lines += [text_equation(equation, indent=4) for equation in self.formula._equations]
        return "\n".join(lines)
