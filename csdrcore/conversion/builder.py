"""Builds a cone program from named groups of variables and equalities, so that no offset is computed by hand.

The program is written as minimize h'z subject to equalities on z, which is the dual side of conelp's pair.
Each equality's multiplier is then one entry of x, and its optimal value is -c'x.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from csdrcore.common.arrays import Indices, Numbers, Reals
from csdrcore.common.matrices import joined
from csdrcore.conversion.program import ProgramData

_OBJECTIVE = -1


class Builder:
    """Add the nonnegative variables first, and then the second-order cones."""

    def __init__(self) -> None:
        self._linear = 0
        self._cones: list[int] = []
        self._starts: list[Reals] = [np.zeros(0)]
        self._constants: list[Reals] = [np.zeros(0)]
        self._terms: list[tuple[Any, ...]] = [(np.zeros(0, np.int64),) * 3]
        self._matrix_terms: list[tuple[Any, ...]] = [(np.zeros(0, np.int64),) * 4]

    @property
    def start(self) -> Reals:
        """An interior value for each variable before the blocks."""
        return np.concatenate(self._starts)

    def _variables(self, start: Reals) -> Indices:
        first = sum(map(len, self._starts))
        self._starts.append(start.ravel())
        return first + np.arange(start.size).reshape(start.shape)

    def nonnegative(self, start: Reals) -> Indices:
        assert not self._cones
        self._linear += len(start)
        return self._variables(start)

    def second_order(self, start: Reals) -> Indices:
        """One cone for each row of `start`."""
        self._cones += [start.shape[1]] * len(start)
        return self._variables(start)

    def equalities(self, constants: Reals) -> Indices:
        """New rows of the form terms + constant = 0."""
        first = sum(map(len, self._constants))
        self._constants.append(constants.ravel())
        return first + np.arange(constants.size).reshape(constants.shape)

    def add(self, rows: Any, variables: Indices, coefficients: Any) -> None:
        self._terms.append((rows, variables, coefficients))

    def add_cost(self, variables: Indices, coefficients: Reals) -> None:
        self.add(_OBJECTIVE, variables, coefficients)

    def move_cost_to(self, row: int) -> None:
        """The cost so far, which must not be on X, becomes part of an equality."""
        self._terms = [(row if rows is _OBJECTIVE else rows, *rest) for rows, *rest in self._terms]

    def add_matrices(self, rows: Any, first: Indices, second: Indices, values: Numbers) -> None:
        """Add tr(M X) to rows, for Hermitian matrices M given by their entries with first >= second."""
        self._matrix_terms.append((rows, first, second, values))

    def add_matrix_cost(self, first: Indices, second: Indices, values: Numbers) -> None:
        self.add_matrices(_OBJECTIVE, first, second, values)

    def program(self, order: int, blocks: int = 1) -> ProgramData:
        """X has `blocks` blocks of one order on its diagonal."""
        before = len(self.start)
        rows, variables, values = joined(self._terms)
        matrix_rows, first, second, entries = joined(self._matrix_terms, complex)
        entries = entries if entries.imag.any() else entries.real
        rows, values = np.concatenate([rows, matrix_rows]), np.concatenate([values, entries])
        variables = np.concatenate([variables, before + first % order + second * order])
        constants, size, in_cost = np.concatenate(self._constants), before + blocks * order**2, rows == _OBJECTIVE
        G = sp.coo_array((-values[~in_cost], (variables[~in_cost], rows[~in_cost])), shape=(size, len(constants)))
        h = sp.coo_array((values[in_cost], (variables[in_cost], 0 * rows[in_cost])), shape=(size, 1))
        return ProgramData.read(-constants, G, h, {"l": self._linear, "q": self._cones, "s": [order] * blocks})
