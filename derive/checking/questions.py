"""A claim that has been read, and is ready to be judged."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import sympy as sp

from derive.algebra.expressions import Computed
from derive.algebra.obligations import Ledger
from derive.base.errors import DomainError, InputError, located
from derive.base.timeout import within
from derive.checking.authors import AuthorsNames
from derive.checking.chain import Term, compare_chain
from derive.checking.confirmation import confirmed
from derive.checking.distributions import compare_law, compare_transient, is_about_the_law
from derive.checking.notation import Definition, Notation, definition
from derive.checking.parts import parts_that_hold
from derive.checking.printed_value import compare_printed, printed_value
from derive.checking.repair import repaired
from derive.checking.statements import line_from
from derive.checking.verdict import NOT_CERTAIN, Account, Context, Verdict
from derive.domains.domain import Domain
from derive.domains.parameters import Condition, Value
from derive.domains.simplest import simplest_conditions
from derive.equality.comparison import Comparison, compare_with_no_value, is_empty
from derive.formulas.binding import bind
from derive.formulas.formula import Formula
from derive.formulas.instance import Instance
from derive.formulas.lookup import expression_result, named_result
from derive.formulas.new_names import new_parameters
from derive.formulas.result import Result
from derive.formulas.scope import Names
from derive.laws.law import is_certain
from derive.methods.martingale.model import drift_of
from derive.methods.times.numbers import timed_law
from derive.notation.latex_input.claims import Claimed
from derive.notation.plain import plain
from derive.notation.reader import read_condition, read_expression

_SECONDS_TO_READ = 20
_WEAKEST_FIRST = ("refuted", "undecided", "supported", "proved")


@dataclass(frozen=True)
class Question:
    """``others`` are the later statements of the same line. ``context`` is what its report needs."""

    result: Result
    written: str
    domain: Domain
    judge: Callable[[float], Comparison]
    context: Context = field(default_factory=Context)
    uses: frozenset[str] = frozenset()
    chain: tuple[Term, ...] = ()
    reread: Callable[[str], tuple[sp.Expr, Ledger]] | None = None
    others: tuple["Question", ...] = ()

    @property
    def claimed(self) -> sp.Expr | None:
        return self.chain[-1].expr if self.chain else None

    def verdict(self, seconds: float, *, with_repair: bool = True) -> Verdict:
        """That on its weakest statement. They share the time."""
        share, found = seconds / (1 + len(self.others)), list[Verdict]()
        for question in (self, *self.others):
            found.append(question._own_verdict(share, with_repair))  # noqa: SLF001
            if found[-1].verdict == "refuted":
                break
        weakest = min(found, key=lambda x: _WEAKEST_FIRST.index(x.verdict))
        others = tuple(found[1:]) if all(found) else ()
        context = replace(Account(weakest).context, others=others)
        return replace(weakest, claimed=self.written, _context=context)

    def _rests_on_truncation(self, found: Comparison) -> bool:
        exprs = sp.Tuple(self.result.general, *(term.expr for term in self.chain))
        is_by_algebra = found.equation or (
            found.outcome == "proved" and not self.context.is_printed_value
        )
        return not (is_certain(exprs) or is_by_algebra)

    def _own_verdict(self, seconds: float, with_repair: bool) -> Verdict:
        found = self.judge(seconds)
        if found.counterexample is not None and self.domain.free and self.chain:
            found = confirmed(found, self.result, self.chain[0].expr, seconds)
        context = replace(
            self.context, equation=found.equation, is_about_balance=found.is_about_balance
        )
        if self._rests_on_truncation(found):
            outcome = "supported" if found.outcome == "proved" else found.outcome
            found = replace(found, outcome=outcome, reason=f"{found.reason}; {NOT_CERTAIN}")
            context = replace(context, is_certain=False)
        if found.outcome == "refuted" and self.reread is not None:
            parts = partial(parts_that_hold, self.chain, self.result.instance, self.domain, seconds)
            link = self.chain[found.link or 0 :][:2]
            repair = partial(repaired, link, self.reread, context.names, self.domain, seconds)
            context = replace(context, parts_that_hold=parts, repair=repair if with_repair else str)
        later = "".join(f" {term.sign} {term.text}" for term in self.chain[2:])
        return Verdict(
            verdict=found.outcome,
            reason=found.reason,
            claimed=self.written,
            formula=Formula(self.result),
            counterexample=found.counterexample,
            conditions=tuple(map(str, simplest_conditions(self.domain))),
            assumed=tuple(self.domain.taken_on_trust),
            points=found.points,
            read_as=self.chain[1].text + later if self.chain else self.written,
            link=found.link,
            _context=context,
        )


def _read(source: Value, notation: Notation, ledger: Ledger) -> tuple[sp.Expr, Ledger]:
    try:
        with ledger.apart() as own:
            return within(
                _SECONDS_TO_READ, lambda: read_expression(source, notation, ledger=ledger)
            ), own
    except TimeoutError:
        raise InputError("the expression is too large once its names are written out") from None


def _narrowed(result: Result, names: Names, stated: Sequence[tuple[str, sp.Basic]]) -> Domain:
    """Where the measure has a meaning and the ``stated`` conditions hold."""
    support = result.placed(result.quantity.support)
    if result.domain.specialised(support) == sp.false:
        support = sp.true  # such as P(7) with room for 5
    conditions = [
        Condition(x, goes_without_saying=x.has(Computed)) for x in sp.And.make_args(support)
    ]
    conditions += (
        Condition(part) for _, condition in stated for part in sp.And.make_args(condition)
    )
    domain = names.domain.extended(conditions=conditions)
    if any(x == sp.false for _, x in stated) or (stated and domain.free and is_empty(domain)):
        raise DomainError(
            f"when: no admissible point meets {' and '.join(text for text, _ in stated)}"
        )
    return domain.validated()


def formula_question(
    subject: Result | Instance,
    source: Value,
    when: Value,
    definitions: Sequence[Definition],
    at: Mapping[str, Value] | None = None,
) -> Question:
    """About a result; or for a whole equation, about a model. ``at`` gives values to its new names."""
    result = subject if isinstance(subject, Result) else None
    instance, domain = subject.instance if isinstance(subject, Result) else subject, subject.domain
    known = Notation(Names(instance, domain).meanings, definitions)
    line = line_from(source, known, instance, "" if result is None else result.quantity.symbol.name)
    definitions = [*definitions, *(definition(*entry) for entry in line.definitions.items())]
    written = re.search(r"(\\pi|\bp)\s*_", str(source))
    letter = written[1].lstrip("\\") if written else "P"
    letter, questions = "P" if letter in known else letter, []
    for statement in line.statements:
        about = result if statement is line.statements[0] else None
        if about is None:
            about = _left_side(instance, statement, definitions, result, at or {})
        questions.append(_statement_question(about, statement, when, definitions, letter))
    given = source if isinstance(source, list | tuple) else [source]
    is_text = all(isinstance(x, str) for x in given)
    texts = (
        [" ".join(x.split()) for x in given]
        if is_text
        else [term.text for term in questions[0].chain[1:]]
    )
    return replace(questions[0], written=" = ".join(texts), others=tuple(questions[1:]))


def _left_side(
    instance: Instance,
    statement: Claimed,
    definitions: Sequence[Definition],
    first: Result | None,
    at: Mapping[str, Value],
) -> Result:
    """It serves as the measure, with the new names of the whole statement."""

    def notation(base: Mapping[str, Any]) -> Notation:
        return Notation(base, definitions)

    if not all(isinstance(side, str) for side in statement.sides):
        raise InputError("a claim with no measure must be text")
    earlier = (
        [p for p in first.domain.parameters if p not in instance.domain.parameters] if first else []
    )
    known = notation(Names(instance, instance.domain.extended(earlier)).meanings)
    more, text = [*earlier, *new_parameters(statement.sides, known, instance)], statement.sides[0]
    head = re.fullmatch(r"(\w+)(\([^()]*\))?", text)
    if head and head[1] in instance.measures.keys() - {entry.name for entry in definitions}:
        found = named_result(instance, text, notation)
        own = {parameter.name for parameter in found.domain.parameters}
        found = found.narrowed(found.domain.extended(p for p in more if p.name not in own))
    else:
        found = expression_result(instance, text, notation, more)
    return found.narrowed(bind(found.domain, at)) if at else found


def _statement_question(
    result: Result, statement: Claimed, when: Value, definitions: Sequence[Definition], chance: str
) -> Question:
    names = Names(result.instance, result.domain, takes_no_value=bool(result.quantity.no_value))
    names.rarely_zero.append(result.quantity.margins)
    ledger = Ledger(rarely_zero=names.rarely_zero)
    notation = Notation(names.meanings, definitions, ledger)
    is_whole = len(statement.sides) > len(statement.relations)
    terms = [] if is_whole else [Term(result.general, result.name)]
    for number, (side, relation) in enumerate(
        zip(statement.sides, ["=="] * is_whole + statement.relations, strict=True), start=1
    ):
        with located(f"expression {number}") if len(statement.sides) > 1 else nullcontext():
            expr, owed = _read(side, notation, ledger)
        terms.append(
            Term(
                expr,
                " ".join(side.split()) if isinstance(side, str) else plain(expr),
                owed,
                relation=relation,
            )
        )
    terms[1].ledger.include(terms[0].ledger, {})
    stated = []
    for condition in (*statement.shared, *statement.conditions, *[when] * (when is not None)):
        with suppress(InputError) if condition in statement.shared else located("when"):
            read = read_condition(condition, notation)
            stated.append((condition if isinstance(condition, str) else plain(read), read))
    domain = _narrowed(result, names, stated)
    added = [c for c in names.domain.open_conditions if c not in result.domain.conditions]
    context = Context(
        AuthorsNames(notation, names.meanings, definitions, result.domain, chance),
        tuple((term.relation, term.text) for term in terms),
        tuple(text for text, _ in stated),
        narrowed_to=tuple(
            str(c) for c in added if c.over is None and not result.domain.implies(c.holds)
        ),
        is_whole=is_whole,
    )
    question = Question(
        result,
        "",
        domain,
        partial(compare_chain, terms, domain),
        context,
        frozenset(notation.used),
        tuple(terms),
    )
    if is_about_the_law(result, terms):
        is_for_all = not any(x.has(*result.arguments.values()) for _, x in stated)
        question = replace(question, judge=partial(compare_law, result, terms, domain, is_for_all))
    elif len(terms) == 2 and terms[1].relation == "==" and (law := timed_law(result.general)):
        question = replace(question, judge=partial(compare_transient, law, terms, domain))
    if why := result.quantity.no_value:
        if any(term.relation != "==" for term in terms):
            undecided = Comparison("undecided", f"its left side has no value: {why}")
            return replace(question, judge=lambda seconds: undecided)
        return replace(question, judge=partial(compare_with_no_value, terms[-1].expr, why, domain))
    return replace(question, reread=partial(_read, notation=notation, ledger=ledger))


def value_question(result: Result, text: str) -> Question:
    printed, domain = printed_value(text), result.domain
    if missing := domain.names_missing(result.general):
        raise InputError(f"a value needs {', '.join(missing)}; give it under at")
    return Question(
        result,
        printed.text,
        domain,
        partial(compare_printed, printed, result.computable, domain),
        Context(is_printed_value=True),
    )


def martingale_question(
    process: Instance,
    source: Value,
    when: Value,
    definitions: Sequence[Definition],
    at: Mapping[str, Value],
) -> Question:
    ledger = Ledger()
    function, drift = drift_of(
        process, source, lambda base: Notation(base, definitions, ledger), ledger
    )
    question = formula_question(drift.narrowed(bind(drift.domain, at)), "0", when, definitions)
    chain = (question.chain[0], Term(sp.S.Zero, "0", ledger, function))
    return replace(
        question,
        judge=partial(compare_chain, chain, question.domain),
        chain=(),
        written=" ".join(str(source).split()),
        context=Context(question.context.names, is_martingale=True),
        reread=None,
    )
