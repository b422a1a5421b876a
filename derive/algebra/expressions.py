"""Building and rewriting SymPy expressions without setting off huge evaluations."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import chain, count
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.functions.elementary.piecewise import ExprCondPair

from derive.base.budget import spend
from numeric.certain.digits import to_digits
from numeric.certain.evaluator import evaluator
from numeric.errors import NumericError

RANGED = (sp.Sum, sp.Product)
BINDING = (*RANGED, sp.Integral)
UNDEFINED = (sp.zoo, sp.nan)

_LONGEST_WORKED_OUT_BITS = 256
_LARGEST_WORKED_OUT_FACTORIAL = 20
_LONGEST_PLAIN_NUMERIC_SUM = 60
_INDEX_NAMES = ("n", "k", "j", "i", "m")


# No user can write this name, and it is the same in every process.
BOUND = sp.Symbol("_z", real=True)


def _is_whole_product(product: sp.Mul) -> bool | None:
    """SymPy 1.14 counts only factors of 2, and so takes 2^K/6 for a whole number and 6^K/3 for none."""
    below = product.as_coeff_Mul(rational=True)[0].q
    return None if below & (below - 1) else sp.Mul._eval_is_integer(product)


# It would drop the floor from floor(2^K/6), wherever that is built.
sp.Mul._prop_handler["integer"] = _is_whole_product


class Computed(sp.Function):
    """A node that finds its own value; see ``numeric.certain.evaluator``."""

    @property
    def shown_arguments(self) -> tuple[sp.Expr, ...]:
        return self.args

    def _eval_evalf(self, prec: int) -> sp.Float | None:
        return _evaluated(self, prec)


class Binder(Computed):
    """A node whose first argument is a function of BOUND, followed by ``places`` - 1 others.

    Where BOUND would be captured by a Binder inside it, one more argument names its variable.
    """

    name: str
    places: int
    needs_form = True

    @classmethod
    def binding(cls, body: sp.Expr, variable: sp.Dummy, *others: sp.Expr) -> sp.Expr:
        """The node for a function of a fresh variable."""
        inner = [node for node in body.atoms(Binder) if variable in node.args[0].free_symbols]
        if not inner:
            return cls(substitute(body, {variable: BOUND}), *others)
        taken = {node.variable for node in body.atoms(Binder)}
        spare = (sp.Symbol(f"_w{number or ''}", real=True) for number in count())
        own = next(symbol for symbol in spare if symbol not in taken)
        return cls(substitute(body, {variable: own}), *others, own)

    @property
    def variable(self) -> sp.Symbol:
        return self.args[-1] if len(self.args) > self.places else BOUND

    @property
    def operands(self) -> tuple[sp.Expr, ...]:
        return self.args[: self.places]

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        body, *others = self.operands
        return (body.free_symbols - {self.variable}).union(*(x.free_symbols for x in others))


def _evaluated(expr: sp.Expr, bits: int) -> sp.Float | None:
    with suppress(NumericError):
        if not unknowns_in(expr):
            value = to_digits(lambda: evaluator(expr)({}), bits // 3 + 1)
            return sp.Float(value._mpf_, precision=bits)
    return None


class Sum(sp.Sum):
    """A long sum of numbers. SymPy evaluates such a sum merely to sort or print it, for minutes."""

    def _eval_evalf(self, prec: int) -> sp.Float | None:
        return _evaluated(self, prec)


def new_index(name: str = "k") -> sp.Dummy:
    """Every sum gets a bound index of its own, so that substitution never captures one."""
    return sp.Dummy(name, integer=True)


def ranged(kind: type, term: sp.Expr, index: sp.Symbol, low: Any, high: Any) -> sp.Expr:
    """A Sum, Product or Integral exactly as given. SymPy's constructor would fold cases and multiply out."""
    limits = sp.Tuple(index, low, high)
    if issubclass(kind, sp.Sum):
        length = limits[2] - limits[1]
        is_long = length is sp.oo or (length.is_Integer and length > _LONGEST_PLAIN_NUMERIC_SUM)
        kind = Sum if is_long and unknowns_in(sp.Tuple(term, low)) <= {index} else sp.Sum
    node = sp.Expr.__new__(kind, term, limits)
    node.is_commutative = term.is_commutative is not False
    return node


def sum_over(term: sp.Expr, index: sp.Symbol, low: Any, high: Any) -> sp.Expr:
    bound = new_index(index.name)
    return ranged(sp.Sum, substitute(term, {index: bound}), bound, low, high)


def product_over(term: sp.Expr, index: sp.Symbol, low: Any, high: Any) -> sp.Expr:
    bound = new_index(index.name)
    return ranged(sp.Product, substitute(term, {index: bound}), bound, low, high)


def integral_over(term: sp.Expr, variable: sp.Symbol, low: Any, high: Any) -> sp.Expr:
    bound = sp.Dummy(variable.name, real=True)
    return ranged(sp.Integral, substitute(term, {variable: bound}), bound, low, high)


def indicator(condition: sp.Basic) -> sp.Expr:
    return sp.Piecewise((1, condition), (0, True))


def rebuilt(node: sp.Basic, args: Sequence[sp.Basic]) -> sp.Basic:
    if all(new is old for new, old in zip(args, node.args, strict=True)):
        return node
    if isinstance(node, BINDING) and len(args) == 2:
        return ranged(node.func, args[0], *args[1])
    if isinstance(node, sp.Piecewise):
        return cases([pair.args for pair in args])
    if node.is_Relational or isinstance(node, sp.Min | sp.Max | sp.And | sp.Or):
        return _compared(node.func, *args)
    return _pair(*args) if isinstance(node, ExprCondPair) else node.func(*args)


@lru_cache(maxsize=16384)
def _compared(kind: type, *args: sp.Basic) -> sp.Basic:
    """SymPy builds these slowly, and refuses to order what is not a real number."""
    try:
        return kind(*args)
    except (TypeError, ValueError):
        return kind(sp.nan, 0, evaluate=False) if issubclass(kind, sp.Rel) else sp.nan


def rewrite(expr: sp.Basic, rule: Callable[[sp.Basic], sp.Basic]) -> sp.Basic:
    """Applies ``rule`` to every node, leaves first."""
    done: dict[sp.Basic, sp.Basic] = {}

    def visit(node: sp.Basic) -> sp.Basic:
        if node not in done:
            done[node] = rule(rebuilt(node, [visit(argument) for argument in node.args]))
        return done[node]

    result = visit(expr)
    spend(len(done))
    return result


def substitute(expr: sp.Basic, values: Mapping[Any, Any]) -> sp.Basic:
    """Replaces symbols by expressions and functions by Lambdas, all at once.

    A long factorial or power of numbers, such as 20000!, stays as written.
    """
    if not values:
        return expr
    held: dict[sp.Dummy, tuple[type, list[sp.Basic]]] = {}
    done: dict[sp.Basic, sp.Basic] = {}

    def visit(node: sp.Basic) -> sp.Basic:
        if node not in done:
            done[node] = sp.S(values[node]) if node in values else replace_inside(node)
        return done[node]

    def replace_inside(node: sp.Basic) -> sp.Basic:
        if isinstance(node, sp.Piecewise):
            return _cases(node, visit)
        if isinstance(node, Binder) and node.variable in values:
            outer = {old: new for old, new in values.items() if old != node.variable}
            body, others = substitute(node.args[0], outer), map(visit, node.operands[1:])
            return rebuilt(node, [body, *others, *node.args[node.places :]])
        args = [visit(argument) for argument in node.args]
        if isinstance(node, AppliedUndef) and node.func in values:
            return applied(values[node.func], *args)
        if _is_too_long(node, args):
            placeholder = sp.Dummy(real=True)
            held[placeholder] = (node.func, args)
            return placeholder
        return rebuilt(node, args)

    def restore(node: sp.Basic) -> sp.Basic:
        if node not in held and not node.has(*held):
            return node
        kind, args = held.get(node, (node.func, node.args))
        args = [restore(argument) for argument in args]
        if issubclass(kind, sp.Add | sp.Mul | sp.Pow | sp.Function | sp.Rel):
            return kind(*args, evaluate=False)
        return rebuilt(node, args)

    result = visit(expr)
    spend(len(done))
    return restore(result) if held else result


@lru_cache(maxsize=4096)
def applied(function: sp.Lambda, *arguments: sp.Expr) -> sp.Expr:
    return substitute(function.expr, dict(zip(function.variables, arguments, strict=True)))


def _cases(node: sp.Piecewise, visit: Callable[[sp.Basic], sp.Basic]) -> sp.Basic:
    """A branch that cannot be taken is not visited: it may well divide by zero."""
    branches = []
    for value, condition in node.args:
        if (condition := visit(condition)) != sp.false:
            branches.append((visit(value), condition))
        if condition == sp.true:
            break
    return cases(branches)


def cases(branches: Sequence[tuple[sp.Expr, sp.Basic]]) -> sp.Expr:
    """A Piecewise whose conditions keep the form and order in which they were written."""
    live = [(value, condition) for value, condition in branches if condition != sp.false]
    ends = [position for position, (_, condition) in enumerate(live) if condition == sp.true]
    live = live[: ends[0] + 1] if ends else live
    while ends and len(live) > 1 and live[-2][0] == live[-1][0]:
        del live[-2]
    if len(live) == 1 and ends:
        return sp.S(live[0][0])
    # SymPy's constructors would take apart a condition that has cases of its own.
    return sp.Basic.__new__(sp.Piecewise, *(_pair(*branch) for branch in live)) if live else sp.nan


def _pair(value: sp.Expr, condition: sp.Basic) -> ExprCondPair:
    return sp.Basic.__new__(ExprCondPair, sp.S(value), sp.S(condition))


def height_bits(number: sp.Rational) -> int:
    return max(abs(number.p), number.q).bit_length()


def _is_too_long(node: sp.Basic, args: list[sp.Basic]) -> bool:
    if isinstance(node, sp.factorial):
        return bool(args[0].is_Integer and args[0] > _LARGEST_WORKED_OUT_FACTORIAL)
    if isinstance(node, sp.binomial):
        return all(a.is_Rational for a in args) and min(args[1], abs(args[0] - args[1])) > 20
    if node.is_Pow and args[1].is_Rational and args[1] != -1:
        coefficient = args[0].as_coeff_Mul()[0]
        if coefficient.is_Rational and abs(coefficient) not in (0, 1):
            return height_bits(coefficient) * abs(args[1].p) > _LONGEST_WORKED_OUT_BITS
    return False


def with_named_indices(expr: sp.Basic, taken: Iterable[str] = ()) -> sp.Basic:
    """Gives each bound index an ordinary name that nothing in its scope has."""

    def visit(node: sp.Basic, used: frozenset[str]) -> sp.Basic:
        if isinstance(node, BINDING):
            index, low, high = node.limits[0]
            usual = _INDEX_NAMES if index.is_integer else ("y", "u", "v", "w")
            names = chain([index.name], usual, (f"k{number}" for number in count(1)))
            named = sp.Symbol(
                next(name for name in names if name not in used), **index.assumptions0
            )
            term = visit(node.function, used | {named.name})
            if not index.is_Dummy:
                named = index
            return ranged(node.func, substitute(term, {index: named}), named, low, high)
        return rebuilt(node, [visit(argument, used) for argument in node.args])

    if not any(node.limits[0][0].is_Dummy for node in expr.atoms(*BINDING)):
        return expr
    names = {symbol.name for symbol in expr.atoms(sp.Symbol) if not symbol.is_Dummy}
    return visit(expr, frozenset({*taken, *names, *(f.__name__ for f in functions_in(expr))}))


def functions_in(expr: sp.Basic) -> set[Any]:
    return {call.func for call in expr.atoms(AppliedUndef)}


@lru_cache(maxsize=4096)
def unknowns_in(expr: sp.Basic) -> frozenset[Any]:
    return frozenset(expr.free_symbols | functions_in(expr))


@lru_cache(maxsize=4096)
def needs_form(expr: sp.Basic) -> bool:
    """Whether evaluation must see inside the functions in ``expr``, as a series' tail does."""
    return (
        any(x.needs_form for x in expr.atoms(Binder))
        or expr.has(sp.Integral)
        or any(node.limits[0][2] is sp.oo for node in expr.atoms(sp.Sum))
    )


def name_of(unknown: Any) -> str:
    return unknown.name


def is_condition(expr: Any) -> bool:
    return isinstance(expr, sp.logic.boolalg.Boolean) and not isinstance(expr, sp.Expr)
