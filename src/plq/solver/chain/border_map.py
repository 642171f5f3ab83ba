"""What the solver needs to know of a border: a linear map, whole or a few times at once."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from plq.arrays import Array
from plq.solver.chain.responses import Reader


class Border(ABC):
    """A linear map from coefficients (size, cases) to what they add to some rows (*shape, cases).

    It has two stages, so that no array need be as long as the chain: from the coefficients to some
    tables, and from those to the values, at all times or, for LANES cases, at a run of them.
    """

    size: int
    shape: tuple[int, int]

    def tables(self, coefficients: Array) -> list[Array]:
        return [coefficients]

    def tables_adjoint(self, tables: list[Array]) -> Array:
        return tables[0]

    @abstractmethod
    def exchange(self, tables: list[Array], times: slice, values: Array, reads: bool) -> None:
        """Add what the tables give to the values at some times, or else apply the transpose."""

    def reader(self, coefficients: Array) -> Reader:
        tables = self.tables(coefficients)
        return lambda times, values: self.exchange(tables, times, values, True)

    def blank_tables(self, cases: int) -> list[Array]:
        return [np.zeros((*shape, cases)) for shape in self._table_shapes]

    @cached_property
    def _table_shapes(self) -> list[tuple[int, ...]]:
        return [table.shape[:-1] for table in self.tables(np.zeros((self.size, 1)))]

    def values(self, coefficients: Array) -> Array:
        values = np.zeros((*self.shape, coefficients.shape[1]))
        self.reader(coefficients)(slice(None), values)
        return values

    def adjoint(self, values: Array) -> Array:
        tables = self.blank_tables(values.shape[2])
        self.exchange(tables, slice(None), values, False)
        return self.tables_adjoint(tables)

    def is_same(self, other: "Border") -> bool:
        return other is self
