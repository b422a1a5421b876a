"""A report that a referee could send, in LaTeX or in Markdown.

What is wrong comes first, in the author's notation. The audit gets only what failed.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from derive.checking.verdict import Account, Verdict
from derive.formulas.conclusion import one_derivation
from derive.formulas.derivation import Step, require_no_refuted_step
from derive.notation import display
from derive.notation.display import Equation
from derive.notation.prose import escaped, markdown_escaped
from derive.notation.sentences import latex_sentence, markdown_sentence
from derive.rendering.formats import latex_table, markdown_table
from derive.rendering.section import CELL_HEADER, Section

_LEGEND = (
    "A claim is proved if it follows from the model for all admissible parameters, and refuted if it certainly "
    "fails at the point shown. It is supported if no proof was found but it held to 50 digits wherever it was tried."
)
NOTATION = "The claims use these names, each in terms of those above it and of the model's."
_GROUPS = (
    ("What is wrong", ("refuted",)),
    ("What could not be read", ("unread",)),
    ("What is not settled", ("supported", "undecided")),
)


@dataclass(frozen=True)
class _Style:
    text: Callable[[str], str]
    sentence: Callable[[str], str]
    heading: Callable[[str], str]
    subheading: Callable[[str], str]
    verbatim: Callable[[str], str]
    equations: Callable[[Sequence[Equation]], str]
    steps: Callable[[Sequence[Step]], str]
    table: Callable[[Sequence[str], Sequence[Sequence[str]]], str]


def _latex_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    shares = (0.12, 0.55, 0.25) if len(header) == 3 else (0.35, 0.17, 0.17, 0.17)
    return latex_table(header, rows, "".join(f"p{{{share}\\linewidth}}" for share in shares))


def _code_span(text: str) -> str:
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence} {text} {fence}"


_LATEX = _Style(
    escaped,
    latex_sentence,
    lambda text: f"\\subsection*{{{escaped(text)}}}",
    lambda text: f"\\subsubsection*{{{escaped(text)}}}",
    lambda text: f"{{\\raggedright\\ttfamily {escaped(text)}\\par}}",
    display.latex_display,
    display.latex_steps,
    _latex_table,
)
_MARKDOWN = _Style(
    markdown_escaped,
    markdown_sentence,
    lambda text: f"## {markdown_escaped(text)}",
    lambda text: f"### {markdown_escaped(text)}",
    _code_span,
    display.markdown_display,
    display.markdown_steps,
    markdown_table,
)


def _stated(account: Account, style: _Style) -> str:
    if equations := account.read_equations:
        return style.equations(equations)
    return style.verbatim(account.statement)


def _heading(claim: Verdict) -> str:
    is_in_source = claim.place and not claim.place.partition(":")[0].lower().endswith(".toml")
    return (
        f"{claim.label} ({claim.place})"
        if is_in_source and claim.place != claim.label
        else claim.label
    )


def _claim(claim: Verdict, style: _Style) -> list[str]:
    account = Account(claim)
    if claim.verdict == "unread":
        return [style.subheading(_heading(claim)), style.text(" ".join(account.findings))]
    blocks = [
        style.subheading(f"{_heading(claim)}: {claim.verdict}"),
        _stated(account, style),
        " ".join(
            [style.sentence(" ".join(account.reasons(briefly=True))), style.text(claim.note)]
        ).strip(),
    ]
    if repaired := account.repaired_equations:
        return [*blocks, "One edit repairs it, and this is proved:", style.equations(repaired)]
    if claim.verdict == "refuted" and account.right_equations():
        names = account.context.names
        whose = "" if names is None or names.is_invertible else " It is in the model's names."
        blocks += [account.correction + whose, style.equations(account.right_equations())]
    return blocks


def _blocks(section: Section, style: _Style) -> list[str]:
    is_audit, blocks = section.id is not None, [f"{section.tally}."]
    for heading, outcomes in _GROUPS:
        claims = [claim for claim in section.unproved if claim.verdict in outcomes]
        blocks += [style.heading(heading)] * bool(claims)
        blocks += [block for claim in claims for block in _claim(claim, style)]
    summary, wrong = section.cells
    blocks += [style.heading("Printed values"), summary] if summary else []
    blocks += [style.table(CELL_HEADER, wrong)] if wrong else []
    confirmed = [claim for claim in section.listed if claim and not is_audit]
    blocks += [style.heading("What is confirmed")] * bool(confirmed)
    for claim in confirmed:
        blocks.append(f"{style.text(_heading(claim))}:\n{_stated(Account(claim), style)}")
    blocks += map(style.text, section.assumptions)
    if section.notation and (section.unproved or not is_audit):
        blocks += [style.heading("Notation"), NOTATION, style.equations(section.notation)]
    return blocks if is_audit else [*blocks, *_appendix(section, style)]


def _appendix(section: Section, style: _Style) -> list[str]:
    """A table of values repeats one derivation with other numbers, so each formula is derived once."""
    results = [Account(claim).result for claim in section.claims if claim.formula is not None]
    distinct = {
        (result.quantity.symbol, result.quantity.body): result for result in reversed(results)
    }
    if not distinct:
        return []
    for result in distinct.values():
        require_no_refuted_step(result.derivation)
    steps = one_derivation([result.derivation for result in reversed(distinct.values())])
    return [
        style.heading("Appendix: the derivation"),
        f"{_LEGEND} What follows is in the model's names.",
        style.steps(steps),
    ]


def latex(section: Section) -> str:
    return "\n\n".join(_blocks(section, _LATEX))


def markdown(section: Section) -> str:
    return "\n\n".join([f"# {markdown_escaped(section.title)}", *_blocks(section, _MARKDOWN)])
