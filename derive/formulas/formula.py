"""The user's handle on a derived result."""

from collections.abc import Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

import sympy as sp

from derive.base.errors import InputError
from derive.base.limits import MOST_DIGITS
from derive.domains.parameters import Value
from derive.domains.simplest import simplest_conditions
from derive.formulas.binding import by_canonical_name
from derive.formulas.derivation import Derivation
from derive.formulas.result import Result
from derive.formulas.variants import Variants
from derive.notation.display import latex_equations, text_equation
from derive.notation.names import canonical
from numeric.certain.digits import Digits

if TYPE_CHECKING:
    from derive.formulas.compiled import CompiledFormula


class Formula:
    """One measure of one model. Get it from the model: ``q["L"]``."""

    def __init__(self, result: Result) -> None:
        self.name, self._result = result.name, result

    @property
    def expr(self) -> sp.Expr:
        """A plain SymPy expression in the parameters that have no value."""
        return self._result.expr

    @property
    def symbols(self) -> dict[str, Any]:
        """The symbols and unknown functions of ``expr``, by name."""
        return self._result.symbols

    @property
    def conditions(self) -> list[str]:
        """What must hold of the parameters that have no value, beyond their own ranges."""
        return list(map(str, simplest_conditions(self._result.domain)))

    @property
    def assumed(self) -> list[str]:
        """In words, what it rests on that was neither derived nor can be read off the values."""
        return self._result.domain.taken_on_trust

    @property
    def certain(self) -> bool:
        """False if its digits rest on a convergence that is observed, and not proved."""
        return self._result.is_certain

    @property
    def derivation(self) -> Derivation:
        return self._result.derivation

    def latex(self) -> str:
        """The formula, its named parts and the given values, as one display without delimiters."""
        return latex_equations([*self._result.equations, *self._result.given_equations])

    def __str__(self) -> str:
        first, *parts = [*self._result.equations, *self._result.given_equations]
        return "\n".join([text_equation(first), *(text_equation(part, indent=2) for part in parts)])

    __repr__ = __str__

    def _repr_latex_(self) -> str:
        return f"$$\n{self.latex()}\n$$"

    def _sympy_(self) -> sp.Expr:
        return self.expr

    def evaluate(self, *, digits: int = 15, **values: Value) -> Digits:
        """The value as an mpmath number, with ``digits`` correct significant digits.

        >>> import derive
        >>> print(derive.model("M/M/1")["L"].evaluate(lam="1/7", mu=1, digits=25))
        0.1666666666666666666666667
        """
        require_digits(digits)
        return self._result.given(by_canonical_name(values)).value(int(digits))

    def diff(self, name: str) -> "Formula":
        """The exact derivative with respect to a real parameter, whether or not that has a value.

        >>> import derive
        >>> derive.model("M/M/1")["L"].diff("lam")
        diff(L, lam) = 1/(mu*(1 - rho)^2)
          rho = lam/mu
        """
        return Formula(self._result.derivative(canonical(str(name))))

    def compile(self, *names: str, digits: int = 12, invalid: str = "raise") -> "CompiledFormula":
        """A function of the named parameters that broadcasts over arrays and gives doubles.

        With no names, it takes all the parameters that the formula needs, in the model's order.
        For a law whose numerics reach fewer than 12 digits, ``digits`` says how many will do.
        A point outside the domain raises DomainError, or with ``invalid="nan"`` gives NaN.

        >>> import derive
        >>> derive.model("M/M/c", mu=1)["P_wait"].compile("lam", "c")(0.5, [1, 2])
        array([0.5, 0.1])
        """
        if invalid not in ("raise", "nan"):
            raise InputError(f'invalid must be "raise" or "nan", not {invalid!r}')
        if digits not in range(1, 13):
            raise InputError(
                f"a compiled function gives from 1 to 12 digits, not {digits}; use evaluate"
            )
        return _compiled(self._result, names, digits, invalid)


def _compiled(result: Result, names: Sequence[str], digits: int, invalid: str) -> "CompiledFormula":
    from derive.formulas.compiled import CompiledFormula

    route = result.quantity.route.mapped(result.placed)
    variants = Variants.of(result, _compiled)
    return CompiledFormula(
        result.name, result.computable, route, result.domain, names, digits, invalid, variants
    )


def result_of(formula: Formula) -> Result:
    """The way from the handle to the record, for the rest of the package."""
    return formula._result  # noqa: SLF001


def require_digits(digits: object) -> None:
    if (
        isinstance(digits, bool)
        or not isinstance(digits, Integral)
        or not 1 <= int(digits) <= MOST_DIGITS
    ):
        raise InputError(f"digits must be a whole number from 1 to {MOST_DIGITS:,}, not {digits}")
