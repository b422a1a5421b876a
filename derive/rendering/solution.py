"""The report of ``derive solve``."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import sympy as sp

from derive.algebra.expressions import Computed
from derive.base.errors import DomainError, InputError
from derive.base.limits import DEFAULT_DIGITS
from derive.domains.parameters import Condition, listing
from derive.domains.simplest import simplest_conditions
from derive.formulas.conclusion import one_derivation
from derive.formulas.derivation import Step, require_no_refuted_step
from derive.formulas.formula import Formula, result_of
from derive.formulas.model import Model, instance_of
from derive.notation import display
from derive.notation.display import Equation
from derive.notation.latex import latex
from derive.notation.prose import escaped, markdown_escaped, paragraph
from derive.rendering.formats import as_csv, as_json, markdown_table, text_table


@dataclass(frozen=True)
class Solved:
    """``values`` holds the digits of each measure in which no symbol remains."""

    model: Model
    formulas: dict[str, Formula]
    values: dict[str, str]
    with_steps: bool
    notes: list[str]

    @property
    def given(self) -> dict[str, str]:
        return {name: value for name, value in self.model.parameters.items() if value is not None}

    @property
    def title(self) -> str:
        return f"{self.model.name} with {listing(self.given)}" if self.given else self.model.name

    @property
    def method(self) -> list[str]:
        """Said only where the product has had to choose it."""
        chosen = instance_of(self.model).blueprint.method_was_chosen
        return [f"Method: {self.model.method}."] if chosen else []

    def proviso(self, write: Callable[[Condition], str]) -> list[str]:
        domains = (result_of(formula).domain for formula in self.formulas.values())
        conditions = dict.fromkeys(
            write(c) for domain in domains for c in simplest_conditions(domain)
        )
        return [f"The formulas hold for {' and '.join(conditions)}."] if conditions else []

    @property
    def assumed(self) -> list[str]:
        hypotheses = (x for formula in self.formulas.values() for x in formula.assumed)
        return [f"It is assumed that {x}." for x in dict.fromkeys(hypotheses)]

    @property
    def equations(self) -> list[Equation]:
        """The measures, then the parts that they are written in, each once."""
        mains = [result_of(formula).equations[0] for formula in self.formulas.values()]
        parts = [e for formula in self.formulas.values() for e in result_of(formula).equations[1:]]
        return list(dict.fromkeys([*mains, *sorted(parts, key=lambda e: e.left.name.islower())]))

    @property
    def steps(self) -> list[Step]:
        return one_derivation([formula.derivation for formula in self.formulas.values()])

    def meaning(self, key: str) -> str:
        listed = instance_of(self.model).measures.get(result_of(self.formulas[key]).symbol.name)
        meaning = "as written" if listed is None else listed.meaning
        return (
            meaning if self.formulas[key].certain else f"{meaning}; not certain: from truncations"
        )


def solved(model: Model, measures: list[str], digits: int | None, with_steps: bool) -> Solved:
    """With no measure named, a main one that does not exist here is left out, with a note."""
    formulas, values, notes = {}, {}, []
    refused: dict[str, list[str]] = {}
    for key in measures or instance_of(model).default_measures:
        try:
            result = result_of(formula := model[key])
            if result.symbols and result.quantity.no_formula and result.general.has(Computed):
                raise InputError(f"{key} has no formula: {result.quantity.no_formula}")
            if not result.symbols:
                values[key] = str(result.value(digits or DEFAULT_DIGITS, or_fewer=digits is None))
                count = len(Decimal(values[key]).as_tuple().digits)
                if digits is None and values[key] != "0" and count < DEFAULT_DIGITS:
                    how = "can be made certain" if formula.certain else "have settled"
                    notes.append(f"only {count} digits of {key} {how}")
        except DomainError as error:
            if measures:
                raise
            refused.setdefault(error.reason, []).append(key)
        else:
            formulas[key] = formula
    if not formulas:
        raise DomainError(next(iter(refused)))
    for formula in formulas.values() if with_steps else ():
        require_no_refuted_step(formula.derivation)
    notes += [f"left out {', '.join(keys)}: {reason}" for reason, keys in refused.items()]
    return Solved(model, formulas, values, with_steps, notes)


def render_solution(solved: Solved, output_format: str) -> str:
    return _RENDERERS[output_format](solved)


def _text(solved: Solved) -> str:
    blocks = [*map(paragraph, [solved.title, *solved.model.notes]), *solved.method]
    blocks += [display.text_steps(solved.steps), "Result"] if solved.with_steps else []
    blocks += ["\n".join(map(display.text_equation, solved.equations))]
    blocks += map(paragraph, [*solved.proviso(str), *solved.assumed])
    if solved.values:
        rows = [(key, f"= {value}", solved.meaning(key)) for key, value in solved.values.items()]
        blocks.append(text_table(rows))
    return "\n\n".join(blocks)


def _step_entry(step: Step) -> dict[str, Any]:
    return {
        "sentence": step.sentence,
        "equations": [" ".join(display.text_equation(e).split()) for e in step.equations],
        "latex": display.latex_equations(step.equations),
        "check": step.check(),
        "cites": step.cites or None,
    }


def _json(solved: Solved) -> str:
    measures: dict[str, dict[str, Any]] = {}
    for key, formula in solved.formulas.items():
        measures[key] = {
            "formula": result_of(formula).plain,
            "latex": formula.latex(),
            "value": solved.values.get(key),
            "certain": formula.certain,
            "conditions": formula.conditions,
            "assumed": formula.assumed,
        }
        if solved.with_steps:
            measures[key]["steps"] = list(map(_step_entry, formula.derivation))
    return as_json(
        {
            "model": solved.model.name,
            "method": solved.model.method,
            "parameters": solved.given,
            "notes": solved.model.notes,
            "measures": measures,
        }
    )


def _csv(solved: Solved) -> str:
    rows = [
        (key, solved.values.get(key, ""), result_of(f).plain + " (not certain)" * (not f.certain))
        for key, f in solved.formulas.items()
    ]
    return as_csv(("measure", "value", "formula"), rows)


def _inline_math(condition: Condition) -> str:
    return f"${condition.latex()}$"


def _markdown(solved: Solved) -> str:
    blocks = [
        f"# {markdown_escaped(solved.title)}",
        *map(markdown_escaped, solved.model.notes),
        *solved.method,
    ]
    if solved.with_steps:
        blocks += ["## Derivation", display.markdown_steps(solved.steps), "## Result"]
    blocks += [display.markdown_display([equation]) for equation in solved.equations]
    blocks += [*solved.proviso(_inline_math), *map(markdown_escaped, solved.assumed)]
    if solved.values:
        rows = [(key, value, solved.meaning(key)) for key, value in solved.values.items()]
        blocks.append(markdown_table(("measure", "value", "meaning"), rows))
    return "\n\n".join(blocks)


def _latex(solved: Solved) -> str:
    blocks = [f"{line}\\par" for line in (*map(escaped, solved.model.notes), *solved.method)]
    if solved.with_steps:
        blocks += [display.latex_steps(solved.steps), "\\subsection*{Result}"]
    blocks += [display.latex_display([equation]) for equation in solved.equations]
    blocks += [*solved.proviso(_inline_math), *map(escaped, solved.assumed)]
    for key, value in solved.values.items():
        symbol: sp.Expr = result_of(solved.formulas[key]).symbol
        blocks.append(
            f"\n${latex(symbol)} = {display.latex_number(value)}$\\quad ({escaped(solved.meaning(key))})"
        )
    return display.latex_document(solved.title, "\n".join(blocks) + "\n")


_RENDERERS: dict[str, Callable[[Solved], str]] = {
    "text": _text,
    "json": _json,
    "csv": _csv,
    "markdown": _markdown,
    "latex": _latex,
}
