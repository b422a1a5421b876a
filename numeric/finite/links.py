"""A large chain's transitions, in arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from numeric.finite.plan import Rows


@dataclass(frozen=True, eq=False)
class Links:
    """``sources`` rise. ``kinds`` are places in a list of rates, which is kept apart."""

    size: int
    sources: Any
    targets: Any
    kinds: Any

    @staticmethod
    def of(rows: Rows) -> tuple["Links", list[Any]]:
        rates = {id(rate): rate for row in rows for rate in row.values()}
        places = {key: place for place, key in enumerate(rates)}
        sources = np.repeat(np.arange(len(rows)), list(map(len, rows)))
        pairs = np.array([(j, places[id(x)]) for row in rows for j, x in row.items()])
        return Links(len(rows), sources, *pairs.T), list(rates.values())

    @cached_property
    def _starts(self) -> Any:
        return np.append(0, np.bincount(self.sources, minlength=self.size).cumsum()).astype(
            np.int32
        )

    def matrix(self, entries: Any) -> Any:
        """By source and target, with an entry for each transition."""
        return sparse.csr_array((entries, self.targets, self._starts), (self.size, self.size))

    @property
    def graph(self) -> Any:
        """SciPy's searches need parallel transitions as one."""
        found = self.matrix(np.ones(len(self.targets))).copy()
        found.sum_duplicates()
        return found

    def row(self, source: int, rates: Sequence[Any]) -> dict[int, Any]:
        own, row = slice(self._starts[source], self._starts[source + 1]), dict[int, Any]()
        for target, kind in zip(self.targets[own].tolist(), self.kinds[own].tolist(), strict=True):
            row[target] = row[target] + rates[kind] if target in row else rates[kind]
        return row

    def among(self, members: Any) -> "Links":
        """For a closed class, whose ``members`` rise."""
        if len(members) == self.size:
            return self
        places = np.full(self.size, -1, dtype=np.int32)
        places[members] = np.arange(len(members))
        kept = places[self.sources] >= 0
        return Links(
            len(members), places[self.sources[kept]], places[self.targets[kept]], self.kinds[kept]
        )
