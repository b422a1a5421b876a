"""With one phase every matrix is a number, and the same route gives rational functions."""

import sympy as sp

from derive.algebra.expressions import BOUND
from derive.algebra.polynomials import Field
from derive.algebra.rational_functions import RationalFunction
from derive.algebra.tidy import factored
from derive.laws.discrete import Atoms, NegativeBinomial
from derive.laws.law import Law
from derive.methods.matrix_analytic.values import Entry
from numeric.bmap.cycle import Cycle
from numeric.bmap.service import Listed, Service, Trials
from numeric.bmap.transforms import Transforms

LARGEST_THRESHOLD, _LONGEST_SERVICE, _LARGEST_BATCH, _MOST_SYMBOLS = 12, 12, 4, 5


class OnePhase:
    def __init__(self, arrivals: Law, service: Law, threshold: int) -> None:
        chances = [matrix[0][0] for matrix in arrivals.arguments]
        own = (
            [chance for _, chance in service.atoms]
            if isinstance(service, Atoms)
            else [service.arguments[-1]]
        )
        self._field = Field([*chances, *own, BOUND])
        one = self._element(sp.S.One)
        law: Service
        if isinstance(service, Atoms):
            law = Listed(
                tuple(
                    sorted(
                        ((int(x), self._element(p)) for x, p in service.atoms),
                        key=lambda atom: atom[0],
                    )
                )
            )
        else:
            law = Trials(int(_counts(service)[0]), self._element(own[0]))
        self._queue = Transforms(
            Cycle(list(map(self._element, chances)), law, threshold, one, one, lambda: one)
        )

    def _element(self, expr: sp.Expr) -> RationalFunction:
        return RationalFunction(*self._field.fraction(expr))

    def formula(self, entry: Entry, *arguments: sp.Expr) -> sp.Expr:
        """An argument is a whole number, or BOUND for a transform's variable."""
        values = [self._element(x) if x == BOUND else int(x) for x in arguments]
        found = entry.of(self._queue, *values)
        return factored(self._field.expression(found.top) / self._field.expression(found.bottom))


def _counts(service: Law) -> list[sp.Expr]:
    if isinstance(service, Atoms):
        return [length for length, _ in service.atoms]
    assert isinstance(service, NegativeBinomial)
    return [service.successes]


def one_phase(
    arrivals: Law | None, service: Law | None, threshold: sp.Expr | None
) -> OnePhase | None:
    """None unless the formulas would be of a size that can be read."""
    if arrivals is None or service is None or threshold is None or len(arrivals.arguments[0]) > 1:
        return None
    counts = _counts(service)
    small = (
        threshold.is_Integer
        and threshold <= LARGEST_THRESHOLD
        and all(count.is_Integer and count <= _LONGEST_SERVICE for count in counts)
        and len(set(counts)) == len(counts)
        and len(arrivals.arguments) <= _LARGEST_BATCH + 1
        and len({*arrivals.symbols, *service.symbols}) <= _MOST_SYMBOLS
    )
    return OnePhase(arrivals, service, int(threshold)) if small else None
