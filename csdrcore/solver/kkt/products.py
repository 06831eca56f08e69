"""Products with a matrix whose dense rows go through BLAS."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from csdrcore.arrays import Indices, Numbers, Reals

_DENSE_SHARE = 0.3  # of a row's entries
_WORTH_BLAS = 20_000  # entries in such rows


@dataclass(frozen=True, eq=False)
class Products:
    by_rows: sp.csr_array
    transposed: sp.csr_array
    dense_rows: Indices
    dense: Reals

    @classmethod
    def of(cls, matrix: sp.csc_array) -> "Products":
        lengths = np.bincount(matrix.indices, minlength=matrix.shape[0])
        is_dense = lengths > _DENSE_SHARE * matrix.shape[1]
        if lengths[is_dense].sum() < _WORTH_BLAS:
            return cls(matrix.tocsr(), matrix.T, lengths[:0], np.zeros((0, 0)))
        rows, kept = np.flatnonzero(is_dense), np.flatnonzero(~is_dense[matrix.indices])
        rest = sp.csc_array(
            (matrix.data[kept], matrix.indices[kept], np.searchsorted(kept, matrix.indptr)), matrix.shape
        )
        return cls(rest.tocsr(), rest.T, rows, (matrix if is_dense.all() else matrix[rows]).toarray())

    def magnitudes(self) -> "Products":
        by_rows, transposed = (
            sp.csr_array((np.abs(part.data), part.indices, part.indptr), part.shape)
            for part in (self.by_rows, self.transposed)
        )
        return Products(by_rows, transposed, self.dense_rows, np.abs(self.dense))

    def times(self, x: Numbers) -> Reals:
        image = self.by_rows @ x
        if len(self.dense_rows):
            image[self.dense_rows] = self.dense @ x
        return image

    def transposed_times(self, z: Numbers) -> Reals:
        image = self.transposed @ z
        if len(self.dense_rows):
            image += z[self.dense_rows] @ self.dense
        return image
