"""Shows that a claim has a value throughout a domain, by meeting each of its obligations.

A divisor may vanish on a thin set of real parameters. The claim equals a continuous formula around
that set, so the singularity is removable, provided that the set has such surroundings.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import combinations

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.cases import holds, settled, unbranched
from derive.algebra.expressions import BINDING, UNDEFINED, Binder, ranged, rewrite, substitute
from derive.algebra.facts import Facts, Split
from derive.algebra.implicit import Coefficient, Root
from derive.algebra.inequalities import as_row
from derive.algebra.integrals import with_integrals_closed
from derive.algebra.obligations import Obligation, Span, ledger_of
from derive.algebra.polynomials import (
    Stuck,
    coefficients,
    factors,
    is_arithmetic,
    leaves,
    normal,
    numerator_and_denominator,
)
from derive.algebra.signs import NONNEGATIVE, NONZERO, POSITIVE, ZERO
from derive.algebra.tidy import is_rational_function
from derive.proving.goals import Goal, by_cases, enumerate_if_few, goal_of
from derive.proving.interchange import orders
from derive.proving.normal_form import NormalForm
from derive.proving.roots import changes_sign, explicit_roots, is_same_root, without_root

_MOST_DERIVATIVES = 2
_INSIDE = "_inside"


@dataclass(frozen=True)
class Setting:
    """``known`` holds nodes that have values, as a model's own formulas do. ``exists`` may know of
    more, from a law. ``rarely_zero`` gives expressions that are positive, a thin set aside."""

    conditions: Sequence[sp.Basic]
    known: sp.Basic = sp.S.One
    exists: Callable[[sp.Expr, Facts], bool] = lambda node, facts: False
    rarely_zero: Callable[[], Iterable[sp.Expr]] = tuple
    may_be_thin: bool = True
    # Forms at whose zeros the true value jumps, so that no singularity there is removable.
    jumps: Sequence[sp.Expr] = ()


def is_met(obligation: Obligation, setting: Setting) -> bool:
    """True is a proof. False only says that none was found.

    >>> x = sp.Symbol("x", positive=True)
    >>> nonnegative, nonzero = ledger_of(sp.log(1 - x)).obligations
    >>> is_met(nonnegative, Setting([x < 1])), is_met(nonnegative, Setting([]))
    (True, False)
    """
    try:
        if obligation.kind == "exists" and _is_known(obligation.subject, setting.known):
            return True
        if isinstance(obligation.subject, sp.Integral) and obligation.kind == "exists":
            return _is_integrable(obligation, setting)
        tests = {"nonzero": _is_nonzero, "holds": _holds, "exists": _exists}
        closed = replace(obligation, subject=with_integrals_closed(obligation.subject))
        forms = dict.fromkeys([obligation, closed])
        return any(_throughout(form, setting, tests[obligation.kind]) for form in forms)
    except (Stuck, RecursionError):
        return False


def _throughout(
    obligation: Obligation, setting: Setting, test: Callable[[Goal, Setting], bool]
) -> bool:
    """Bound variables become free ones, confined to their spans."""
    conditions, names = list(setting.conditions), {}
    for place, entry in enumerate(obligation.scope):
        if not isinstance(entry, Span):
            conditions.append(entry)
            continue
        whole = entry.variable.is_integer
        name = f"{_INSIDE if entry.ends and not whole else '_bound'}{place}"
        kind = (
            "integer"
            if whole
            else "positive"
            if entry.ends and entry.ends[0].is_nonnegative
            else "real"
        )
        names[entry.variable] = free = sp.Symbol(name, **{kind: True})
        within = sp.Le if whole else sp.Lt
        if entry.ends:
            conditions += [
                within(entry.ends[0], free),
                *([] if entry.ends[1] is sp.oo else [within(free, entry.ends[1])]),
            ]
    subject, *conditions = (substitute(x, names) for x in (obligation.subject, *conditions))

    def settles(goal: Goal) -> bool:
        if goal.thin and goal.expr.has(*UNDEFINED):
            return True  # the divisor that vanishes here has an obligation of its own
        with suppress(Stuck):
            if test(goal, setting):
                return True
        if obligation.kind != "exists" and goal.expr.has(Root) and (simpler := without_root(goal)):
            return by_cases(simpler, settles)
        enumerate_if_few(goal.facts)
        return False

    return by_cases(goal_of(subject, conditions), settles)


def _is_known(node: sp.Expr, known: sp.Basic) -> bool:
    others = [other for other in known.atoms(node.func) if other.func == node.func]
    if isinstance(node, Root):
        return any(is_same_root(node, other) for other in others)
    return _renamed(node) in map(_renamed, others)


@lru_cache(maxsize=256)
def _renamed(expr: sp.Expr) -> sp.Expr:
    """With each index named by how many sums lie within its own, so that equal sums are equal."""

    def by_depth(node: sp.Basic) -> sp.Basic:
        if not isinstance(node, BINDING):
            return node
        index, *ends = node.limits[0]
        named = sp.Symbol(f"_index{len(node.function.atoms(*BINDING))}", **index.assumptions0)
        term = settled(node.function, Facts().within(index, *ends))
        return ranged(node.func, substitute(term, {index: named}), named, *ends)

    return rewrite(expr, by_depth)


@lru_cache(maxsize=16)
def _own_divisors(known: sp.Basic) -> list[sp.Expr]:
    """Those that a formula with a value divides by in every case."""
    return [x.subject for x in ledger_of(known).obligations if x.kind == "nonzero" and not x.scope]


def _holds(goal: Goal, setting: Setting) -> bool:
    with suppress(Split, Stuck):
        if holds(goal.expr, goal.facts, lambda side: side):
            return True
    if isinstance(goal.expr, sp.Ge):
        form = normal(goal.expr.lhs - goal.expr.rhs)
        if any(goal.facts.signs(form / x) == POSITIVE for x in setting.rarely_zero()):
            return True
    return holds(goal.expr, goal.facts, lambda side: unbranched(side, goal.facts))


def _exists(goal: Goal, setting: Setting) -> bool:
    node, facts = goal.expr, goal.facts
    if isinstance(node, sp.Sum):
        return any(_converges(order, facts) for order in orders(node, facts))
    if setting.exists(node, facts):
        return True
    if isinstance(node, Root):
        return changes_sign(unbranched(node, facts), facts)
    if isinstance(node, Coefficient):
        top, bottom = (
            coefficients(x, node.variable) for x in numerator_and_denominator(node.args[0])
        )
        finite = top is not None and bottom is not None and facts.is_nonzero(bottom[0])
        return finite and bool(node.args[1].is_integer)
    if isinstance(node, AppliedUndef):
        return bool(node.args[-1].is_integer) or facts.signs(node.args[-1]) <= NONNEGATIVE
    return not isinstance(node, (Binder, *BINDING))  # putting in a value has worked it out


def _converges(total: sp.Expr, facts: Facts) -> bool:
    form = NormalForm(facts)
    with suppress(Stuck):
        form.of(explicit_roots(total, facts))
        return form.converges
    return False


def _is_integrable(obligation: Obligation, setting: Setting) -> bool:
    """By its closed form; by a bounded integrand on a bounded range; or by what its law implies."""
    node = obligation.subject
    variable, low, high = node.limits[0]

    def all_met(expr: sp.Basic) -> bool:
        owed = (
            replace(x, scope=(*obligation.scope, *x.scope)) for x in ledger_of(expr).obligations
        )
        return all(is_met(x, setting) for x in owed)

    if not (closed := with_integrals_closed(node)).has(sp.Integral):
        return closed is not sp.nan and all_met(closed)
    if high is sp.oo:
        return _throughout(
            obligation, setting, lambda goal, _: setting.exists(goal.expr, goal.facts)
        )
    ordered = replace(obligation, kind="holds", subject=sp.Le(low, high))
    ends = (substitute(node.function, {variable: end}) for end in (low, high))
    return is_met(ordered, setting) and all(not x.has(sp.zoo, sp.nan) and all_met(x) for x in ends)


def _is_nonzero(goal: Goal, setting: Setting) -> bool:
    facts = goal.facts
    thin = setting.may_be_thin and _has_surroundings(facts)
    with suppress(Split, Stuck):
        if _Divisors(facts, setting, thin).is_nonzero(goal.expr):
            return True
    expr = substitute(unbranched(goal.expr, facts), dict(goal.values))
    if _Divisors(facts, setting, thin).is_nonzero(expr):
        return True
    # A closed geometric sum is positive on either side of its ratio 1.
    inner = (
        p.base
        for p in expr.atoms(sp.Pow)
        if p.exp.is_negative and p.base.free_symbols <= expr.free_symbols
    )
    for divisor in sorted(filter(is_rational_function, inner), key=sp.default_sort_key):
        facts.decide(divisor, POSITIVE)
    return False


def _has_surroundings(facts: Facts) -> bool:
    """Whether the case has an interior that comes near each of its points.

    Strict inequalities leave one. Each other needs a real symbol of its own that can move it.
    """
    closed = {
        form if signs != ZERO else sp.nan
        for form, signs in facts.known
        if signs <= NONNEGATIVE and 0 in signs and not all(s.is_integer for s in form.free_symbols)
    }
    closed |= {
        s
        for form in closed
        for s in form.free_symbols
        if s.is_nonnegative and not (s.is_positive or s.is_integer)
    }
    if any(
        form is sp.nan or any(s.name.startswith("_floor") for s in form.free_symbols)
        for form in closed
    ):
        return False

    # Two opposite bounds with room between them are never met at once.
    for first, second in combinations(sorted(closed, key=sp.default_sort_key), 2):
        if (first + second).is_positive and (first + second).is_number:
            closed.discard(second)

    def is_free(form: sp.Expr) -> bool:
        shared = {s for other in closed - {form} for s in other.free_symbols}
        own = (s for s in form.free_symbols - shared if not s.is_integer)
        return any(facts.signs(sp.diff(form, symbol)) <= NONZERO for symbol in own)

    while free := {form for form in closed if is_free(form)}:
        closed -= free
    return not closed


@dataclass(frozen=True)
class _Divisors:
    facts: Facts
    setting: Setting
    thin: bool

    def is_nonzero(self, expr: sp.Expr, derivatives: int = _MOST_DERIVATIVES) -> bool:
        if self.facts.signs(expr) <= NONZERO:
            return True
        constant, found = factors(expr)
        return constant != 0 and all(
            self._factor(factor, derivatives) if times > 0 else self._is_finite(factor)
            for factor, times in found
        )

    def _is_finite(self, factor: sp.Expr) -> bool:
        return not isinstance(factor, sp.factorial) or self.facts.decide(
            factor.args[0] + 1, POSITIVE
        )

    def _factor(self, factor: sp.Expr, derivatives: int) -> bool:
        if self.facts.signs(factor) <= NONZERO or isinstance(factor, sp.factorial):
            return True
        if as_row(factor) is not None:
            return self.facts.decide(factor, NONZERO)
        if factor.is_Pow and not is_arithmetic(factor):
            return self.is_nonzero(factor.base, derivatives)
        if isinstance(factor, sp.log):
            return self.is_nonzero(factor.args[0] - 1, derivatives)
        if isinstance(factor, sp.Product):
            inside = replace(self, facts=self.facts.within(*factor.limits[0]))
            return _quietly(partial(inside.is_nonzero, factor.function, derivatives))
        if self.thin and self._is_rarely_zero(factor, derivatives):
            return True
        for total in sorted(factor.atoms(sp.Sum), key=sp.default_sort_key):
            _, low, high = total.limits[0]
            if (
                high is not sp.oo
                and (high - low).free_symbols <= factor.free_symbols
                and as_row(normal(high - low))
            ):
                self.facts.decide(high - low, NONNEGATIVE)
        return False

    def _is_rarely_zero(self, factor: sp.Expr, derivatives: int) -> bool:
        """What vanishes on an open set has coefficients and derivatives that vanish there too."""
        if any(symbol.name.startswith(_INSIDE) for symbol in factor.free_symbols):
            return False
        if any(normal(form / factor).is_number for form in self.setting.jumps):
            return False
        margins = list(self.setting.rarely_zero())
        margins += [settled(x, self.facts) for x in margins if x.has(sp.Piecewise)]
        divisors = (*margins, *_own_divisors(self.setting.known))
        known = {x for divisor in divisors for x, _ in factors(_renamed(divisor))[1]}
        if known and all(
            x in known or self.facts.signs(x) <= NONZERO for x, _ in factors(_renamed(factor))[1]
        ):
            return True
        calls = factor.atoms(AppliedUndef)
        single = [
            x for x in calls & leaves(factor) if sum(other.func == x.func for other in calls) == 1
        ]
        reals = [s for s in factor.free_symbols if not s.is_integer]
        attempts: list[Callable[[], bool]] = []
        for variable in sorted([*reals, *single], key=sp.default_sort_key):
            if (parts := coefficients(factor, variable)) is not None and len(parts) > 1:
                attempts += [partial(self.is_nonzero, x, derivatives) for x in parts if x != 0]
        for radical in (x for x in leaves(factor) if x.is_Pow and x.exp == sp.S.Half):
            # Where it vanishes, so does its product with its conjugate.
            if (
                parts := coefficients(substitute(factor, {radical: (held := sp.Dummy())}), held)
            ) and len(parts) == 2:
                attempts.append(
                    partial(
                        self.is_nonzero,
                        normal(parts[0] ** 2 - parts[1] ** 2 * radical.base),
                        derivatives,
                    )
                )
        if derivatives and not attempts and not factor.has(Binder, AppliedUndef, sp.floor):
            slopes = (sp.diff(factor, symbol) for symbol in sorted(reals, key=sp.default_sort_key))
            attempts += [
                partial(self.is_nonzero, x, derivatives - 1)
                for x in slopes
                if not x.has(sp.Derivative)
            ]
        # One that needs no further cases is better, so the first pass allows none.
        return any(map(_quietly, attempts)) or any(attempt() for attempt in attempts)


def _quietly(attempt: Callable[[], bool]) -> bool:
    with suppress(Split, Stuck):
        return attempt()
    return False
