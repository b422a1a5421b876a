"""Writes claims, formulas and points in an author's notation, as far as [let] can be inverted."""

import re
from collections import ChainMap
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.expressions import cases, rewrite, substitute
from derive.algebra.polynomials import Stuck, coefficients, normal, numerator_and_denominator
from derive.algebra.tidy import factored, simplest, without_leading_minus
from derive.base.errors import DeriveError
from derive.checking.notation import Definition, Notation, as_written
from derive.domains.domain import Domain
from derive.domains.parameters import shown
from derive.notation.display import Equation
from derive.notation.latex_input.claims import from_latex
from derive.notation.latex_input.source import is_latex
from derive.notation.printer import Spelt
from derive.notation.reader import read_expression

_MOST_FACTORS, _LONGEST_TIDIED = 12, 300


@dataclass(frozen=True, eq=False)
class AuthorsNames:
    """``notation`` lays the ``definitions`` over the ``model``'s names."""

    notation: Notation
    model: Mapping[str, Any]
    definitions: Sequence[Definition]
    domain: Domain
    # The letter with which the author writes the state probabilities.
    chance: str = "P"

    def typeset(self, texts: Sequence[str]) -> list[sp.Basic]:
        """With no name written out. Empty if that cannot be done."""
        return [self._spelt(expr) for expr in as_written(texts, self.notation)]

    def _spelt(self, expr: sp.Basic) -> sp.Basic:
        phrases = {
            entry.name: entry.phrase.safe_latex for entry in self.definitions if entry.phrase
        }
        if self.chance != "P":
            own = sp.Function(self.chance)
            expr = rewrite(expr, lambda x: own(*x.args) if _is_chance(x) else x)
        return expr.xreplace(
            {x: Spelt(phrases[x.name]) for x in expr.atoms(sp.Symbol) if phrases.get(x.name)}
        )

    @cached_property
    def _values(self) -> dict[str, sp.Expr]:
        """Each of the author's constants, in the model's parameters."""
        found = {}
        for entry in (x for x in self.definitions if not x.arguments):
            with suppress(DeriveError):
                found[entry.name] = self.notation[entry.name]()
        return found

    @property
    def factors(self) -> list[str]:
        """What a formula may have left out."""
        own = [name for name in self._values if name not in self.model]
        usual = [name for name in ("rho", "P0") if name in self.model]
        parameters = [
            p.name for p in self.domain.parameters if not p.is_function and p.name in self.model
        ]
        return [
            *[*usual, *parameters, *own][:_MOST_FACTORS],
            "2",
            *["(1 - rho)"] * ("rho" in usual),
        ]

    @cached_property
    def _inverse(self) -> dict[sp.Symbol, tuple[str, sp.Expr]]:
        """For a parameter that the author renames or redefines: the new name, and the parameter in that."""
        found: dict[sp.Symbol, tuple[str, sp.Expr]] = {}
        for name, value in self._values.items():
            old = value if value.is_Symbol else self.model.get(name)
            if (
                isinstance(old, sp.Symbol)
                and old in value.free_symbols
                and (old not in found or old.name == name)
            ):
                new = sp.Dummy(name, **old.assumptions0)
                with suppress(Stuck):
                    top, bottom = numerator_and_denominator(value)
                    if (parts := coefficients(top - new * bottom, old)) is not None and len(
                        parts
                    ) == 2:
                        found[old] = (
                            name,
                            factored(-parts[0] / parts[1]).xreplace(
                                {new: sp.Symbol(name, **old.assumptions0)}
                            ),
                        )
        return found

    @cached_property
    def clashes(self) -> set[str]:
        """The model's names to which the author gives another meaning."""
        own = (
            (name, self.model[name], value)
            for name, value in self._values.items()
            if name in self.model
        )
        return {
            name
            for name, old, value in own
            if getattr(old, "arity", 0)
            or normal((old() if callable(old) and not isinstance(old, sp.Basic) else old) - value)
            != 0
        }

    @property
    def is_invertible(self) -> bool:
        redefined = {name for name in self.clashes if isinstance(self.model[name], sp.Symbol)}
        return all(self.model[name] in self._inverse for name in redefined)

    def equations(self, equations: Sequence[Equation], *, typeset: bool = True) -> list[Equation]:
        """A part whose name means something else to the author is written out."""
        if not self.is_invertible:
            return list(equations)
        found = list(equations)
        for part in (e for e in equations[1:] if getattr(e.left, "name", "") in self.clashes):
            (mine,) = (e for e in found if e.left == part.left)
            found = [
                replace(e, right=substitute(e.right, {mine.left: mine.right}))
                for e in found
                if e is not mine
            ]
        aliases = {
            str(x.source).strip(): x.name for x in reversed(self.definitions) if not x.arguments
        }
        changes = {old: new for old, (_, new) in self._inverse.items()}
        changes |= {
            e.left: sp.Symbol(aliases[e.left.name])
            for e in found
            if e.left.is_Symbol and e.left.name in aliases
        }
        sides = ([self._changed(x, changes) for x in (e.left, e.right)] for e in found)
        return [Equation(*(map(self._spelt, pair) if typeset else pair)) for pair in sides]

    @staticmethod
    def _changed(expr: sp.Expr, changes: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
        def tidy(value: sp.Expr) -> sp.Expr:
            is_short = sp.count_ops(value) < _LONGEST_TIDIED and not value.has(sp.Sum, sp.Piecewise)
            forms = [without_leading_minus(factored(value))] if is_short else []
            return simplest(forms if forms and _has_stacked_fractions(value) else [*forms, value])

        moved = substitute(expr, changes)
        if all(new.is_Symbol for new in changes.values()) or moved == expr:
            return moved
        return (
            cases([(tidy(x), when) for x, when in moved.args])
            if moved.is_Piecewise
            else tidy(moved)
        )

    def in_words(self, condition: str) -> str:
        """With the parameters that are merely renamed, and a warning if a name means something else."""
        renamed = {old.name: name for old, (name, new) in self._inverse.items() if new.is_Symbol}
        text = re.sub(r"\w+", lambda word: renamed.get(word[0], word[0]), condition)
        is_foreign = self.clashes & set(re.findall(r"\w+", condition)) - renamed.keys()
        return f"{text}, in the model's names" if is_foreign else text

    def point(self, at: dict[str, str]) -> dict[str, str]:
        found = {}
        for name, text in at.items():
            own, _ = (
                self._inverse.get(self.model.get(name), (None, None))
                if self.is_invertible
                else (None, None)
            )
            if own is None:
                found[name] = text
                continue
            value = self._values[own]
            found[own] = shown(
                substitute(
                    value,
                    {
                        x: read_expression(at[x.name], self.model)
                        for x in value.free_symbols
                        if x.name in at
                    },
                )
            )
        return found

    @property
    def listed(self) -> list[Equation]:
        """The definitions themselves. Where a name is defined by the model's own, that one is marked."""
        found = []
        for entry in self.definitions:
            with suppress(DeriveError):
                names = ChainMap(dict.fromkeys(entry.arguments), self.notation)  # type: ignore[arg-type]
                text = (
                    from_latex(entry.source, names)[-1]
                    if is_latex(entry.source)
                    else str(entry.source)
                )
                head = (
                    f"{entry.name}({', '.join(entry.arguments)})" if entry.arguments else entry.name
                )
                for left, right in zip(*[iter(self.typeset([head, text]))] * 2, strict=True):
                    own = {
                        x: sp.Symbol(f"{x.name}_model")
                        for x in right.free_symbols
                        if x.name == entry.name
                    }
                    found.append(Equation(left, substitute(right, own)))
        return found


def _has_stacked_fractions(expr: sp.Expr) -> bool:
    terms = (x for total in expr.atoms(sp.Add) - {expr} for x in total.args)
    return any(sp.fraction(term, exact=True)[1].has(sp.Symbol) for term in terms)


def _is_chance(node: sp.Basic) -> bool:
    return isinstance(node, AppliedUndef) and node.name == "P"
