"""A report that a referee could send, in LaTeX or in Markdown.

A claims file gets every claim, and the derivations as an appendix. The audit gets only what failed.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from derive.checking.verdict import Account, Verdict
from derive.formulas.conclusion import one_derivation
from derive.formulas.derivation import Step
from derive.notation import display
from derive.notation.display import Equation
from derive.notation.prose import escaped, markdown_escaped
from derive.rendering.formats import latex_table, markdown_table
from derive.rendering.section import CELL_HEADER, HEADER, Section

_LEGEND = (
    "A claim is proved if it reduces to the derived formula for all admissible parameters, and refuted if "
    "the two certainly differ at the point shown. It is supported if no proof was found but they agree to 50 "
    "digits wherever they were compared. The appendix derives the formulas from the model's definition."
)
NOTATION = (
    "The claims use the names below, each in terms of those above it and of the model's. "
    "Points and right formulas use the model's names alone."
)


@dataclass(frozen=True)
class _Style:
    text: Callable[[str], str]
    heading: Callable[[str], str]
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
    lambda text: f"\\subsection*{{{escaped(text)}}}",
    lambda text: f"{{\\raggedright\\ttfamily {escaped(text)}\\par}}",
    lambda equations: "\n".join(display.latex_display([equation]) for equation in equations),
    display.latex_steps,
    _latex_table,
)
_MARKDOWN = _Style(
    markdown_escaped,
    lambda text: f"## {markdown_escaped(text)}",
    _code_span,
    display.markdown_display,
    display.markdown_steps,
    markdown_table,
)


def _claim(claim: Verdict, style: _Style) -> list[str]:
    account = Account(claim)
    stated = claim.claimed if account.was_translated else f"{claim.measure} = {claim.claimed}"
    blocks = [
        style.heading(f"{claim.label}: {claim.verdict}"),
        f"As written: {style.verbatim(account.statement if account.context.is_martingale else stated)}",
    ]
    if chain := account.read_equations:
        blocks += ["Read as:", style.equations(chain)]
    elif account.was_translated:
        blocks.append(f"Read as: {style.verbatim(account.statement)}")
    blocks.append(style.text(" ".join(account.findings)))
    if claim.verdict == "refuted":
        blocks += [account.correction, style.equations(account.result.equations)]
    return blocks


def _blocks(section: Section, style: _Style) -> list[str]:
    is_audit = section.id is not None
    blocks = [f"{section.tally}.", *[_LEGEND] * (not is_audit), style.table(HEADER, section.rows)]
    shown = section.unproved if is_audit else section.listed
    if shown and section.notation:
        blocks += [NOTATION, *map(style.verbatim, section.notation)]
    for claim in shown:
        blocks += _claim(claim, style)
    summary, wrong = section.cells
    blocks += [style.heading("Printed values"), summary] if summary else []
    blocks += [style.table(CELL_HEADER, wrong)] if wrong else []
    if not is_audit:
        # A table of values repeats one derivation with other numbers.
        results = [Account(claim).result for claim in section.claims]
        distinct = {
            (result.quantity.symbol, result.quantity.body): result for result in reversed(results)
        }
        steps = one_derivation([result.derivation for result in reversed(distinct.values())])
        blocks += [style.heading("Appendix: the derivation"), style.steps(steps)]
    return blocks


def latex(section: Section) -> str:
    return "\n\n".join(_blocks(section, _LATEX))


def markdown(section: Section) -> str:
    return "\n\n".join([f"# {markdown_escaped(section.title)}", *_blocks(section, _MARKDOWN)])
