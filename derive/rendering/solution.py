"""The report of ``derive solve``."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import sympy as sp

from derive.core.derivation import Step
from derive.core.errors import DomainError, InputError
from derive.core.expressions import Computed
from derive.core.formula import Formula
from derive.core.limits import DEFAULT_DIGITS
from derive.core.model import Model
from derive.core.notation import display
from derive.core.notation.display import Equation
from derive.core.notation.latex import latex
from derive.core.notation.prose import escaped, markdown_escaped, paragraph
from derive.core.parameters import Condition, listing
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
        return [f"Method: {self.model.method}."] if "method" in vars(self.model) else []

    def proviso(self, write: Callable[[Condition], str]) -> list[str]:
        domains = (formula._domain for formula in self.formulas.values())
        conditions = dict.fromkeys(write(c) for domain in domains for c in domain.open_conditions)
        return [f"The formulas hold for {' and '.join(conditions)}."] if conditions else []

    @property
    def equations(self) -> list[Equation]:
        """The measures, then the parts that they are written in, each once."""
        mains = [formula._equations[0] for formula in self.formulas.values()]
        parts = [e for formula in self.formulas.values() for e in formula._equations[1:]]
        return list(dict.fromkeys([*mains, *sorted(parts, key=lambda e: e.left.name.islower())]))

    @property
    def steps(self) -> list[Step]:
        return list(
            dict.fromkeys(s for formula in self.formulas.values() for s in formula.derivation)
        )

    def meaning(self, key: str) -> str:
        return self.model._scope.measures[self.formulas[key]._quantity.symbol.name].meaning


def solved(model: Model, measures: list[str], digits: int | None, with_steps: bool) -> Solved:
    """With no measure named, a main one that does not exist here is left out, with a note."""
    formulas, values, notes = {}, {}, []
    refused: dict[str, list[str]] = {}
    for key in measures or model._default_measures():
        try:
            formula = model[key]
            if formula.symbols and formula._quantity.no_formula and formula._general.has(Computed):
                raise InputError(f"{key} has no formula: {formula._quantity.no_formula}")
            if not formula.symbols:
                value = formula._value(digits or DEFAULT_DIGITS, or_fewer=digits is None)
                values[key] = str(value)
                if (
                    digits is None
                    and value != 0
                    and (count := len(Decimal(str(value)).as_tuple().digits)) < DEFAULT_DIGITS
                ):
                    notes.append(f"only {count} digits of {key} can be made certain")
        except DomainError as error:
            if measures:
                raise
            refused.setdefault(
                re.sub(r"^(measure '[^']*'|\w+|\S+ has no value): ", "", str(error)), []
            ).append(key)
        else:
            formulas[key] = formula
    if not formulas:
        raise DomainError(next(iter(refused)))
    notes += [f"left out {', '.join(keys)}: {reason}" for reason, keys in refused.items()]
    return Solved(model, formulas, values, with_steps, notes)


def render_solution(solved: Solved, output_format: str) -> str:
    return _RENDERERS[output_format](solved)


def _text(solved: Solved) -> str:
    blocks = [paragraph(solved.title), *solved.method]
    blocks += [display.text_steps(solved.steps), "Result"] if solved.with_steps else []
    blocks += ["\n".join(map(display.text_equation, solved.equations))]
    blocks += map(paragraph, solved.proviso(str))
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
            "formula": formula._plain,
            "latex": formula.latex(),
            "value": solved.values.get(key),
            "conditions": formula.conditions,
        }
        if solved.with_steps:
            measures[key]["steps"] = list(map(_step_entry, formula.derivation))
    return as_json(
        {
            "model": solved.model.name,
            "method": solved.model.method,
            "parameters": solved.given,
            "measures": measures,
        }
    )


def _csv(solved: Solved) -> str:
    rows = [(key, solved.values.get(key, ""), f._plain) for key, f in solved.formulas.items()]
    return as_csv(("measure", "value", "formula"), rows)


def _inline_math(condition: Condition) -> str:
    return f"${condition.latex()}$"


def _markdown(solved: Solved) -> str:
    blocks = [f"# {markdown_escaped(solved.title)}", *solved.method]
    if solved.with_steps:
        blocks += ["## Derivation", display.markdown_steps(solved.steps), "## Result"]
    blocks += [display.markdown_display([equation]) for equation in solved.equations]
    blocks += solved.proviso(_inline_math)
    if solved.values:
        rows = [(key, value, solved.meaning(key)) for key, value in solved.values.items()]
        blocks.append(markdown_table(("measure", "value", "meaning"), rows))
    return "\n\n".join(blocks)


def _latex(solved: Solved) -> str:
    blocks = list(solved.method)
    if solved.with_steps:
        blocks += [display.latex_steps(solved.steps), "\\subsection*{Result}"]
    blocks += [display.latex_display([equation]) for equation in solved.equations]
    blocks += solved.proviso(_inline_math)
    for key, value in solved.values.items():
        symbol: sp.Expr = solved.formulas[key]._equations[0].left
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
