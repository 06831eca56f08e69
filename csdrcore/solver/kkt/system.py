"""The KKT system of one interior-point iteration, solved through the sparse Schur complement."""

import hashlib
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

from csdrcore.arrays import Indices, Reals
from csdrcore.conversion.block_program import BlockProgram
from csdrcore.memory import require_memory
from csdrcore.solver.kkt.assembly import Assembly, Terms
from csdrcore.solver.kkt.cholmod import CvxoptCholmod, SystemCholmod
from csdrcore.solver.kkt.factorization import Factorization, Multifrontal
from csdrcore.solver.kkt.scaling import Scaling
from csdrcore.solver.kkt.structure import Structure, analyse
from csdrcore.workers import Stopwatch, Workers

FACTORIZATIONS: dict[str, Callable[[Structure, Workers], Factorization]] = {
    "multifrontal": Multifrontal,
    "cholmod": CvxoptCholmod,
    "scikit-sparse": SystemCholmod,
}
# Large enough that rounding does not push x along the null space, and small enough that a ray there shows.
_DEPENDENT_SHIFT = 1e-7
# The diagonal is raised by about the assembly's rounding error, and by more once that proves too little.
_FIRST_SHIFT, _LARGEST_SHIFT = 1e-15, 1e-12
_DEPENDENT_PIVOT = 1e-12  # share of its size before cancellation
_MOST_STEPS = 25
_LONGEST_STEP = 1e5  # a longer one has nearly no image, and would only chase rounding along a null space
_STAGNANT_STEPS = 5  # give up once this many have not halved the error
_BYTES_PER_ROW = 8 * 55  # conelp's vectors, ours, the scaling, and the directions of the refinement
_BYTES_PER_NONZERO = 200
_ADVICE = "try coupling='band' (--coupling band --rho 2), or relaxation='soc', which is smaller still"


def require_room(program: BlockProgram, memory_limit: float | None, extra: float = 0, *, exact: bool = False) -> None:
    """For the solver's vectors and data, and `extra` bytes more."""
    fixed = _BYTES_PER_ROW * float(program.cone.size) + _BYTES_PER_NONZERO * (program.G.nnz + program.A.nnz)
    require_memory(fixed + extra, memory_limit, _ADVICE, exact=exact)


def _structure_of(program: BlockProgram, terms: Terms, require: Callable[[float], None]) -> Structure:
    incidence = terms.incidence(program)
    key = hashlib.sha256(incidence.indptr.tobytes() + incidence.indices.tobytes()).digest()
    if (structure := program.analyses.get(key)) is None:
        structure = analyse(incidence, program.A.tocsr(), require)
        program.analyses.clear()
        program.analyses[key] = structure
    return structure


class KktSystem:
    """Solves [[0, A', G'], [A, 0, 0], [G, 0, -W'W]] (x, y, z) = (bx, by, bz), in the storage of `Scaling`."""

    def __init__(self, program: BlockProgram, factorization: str, workers: Workers, memory_limit: float | None) -> None:
        self.stopwatch, self._workers = Stopwatch(), workers
        self._dependent: Indices | None = None
        self._shift, self._replaced_pivots = _FIRST_SHIFT, False
        require = partial(require_room, program, memory_limit)
        with self.stopwatch("analysis"):
            require()
            terms = Terms.of(program)
            self.A = program.A.tocsr()
            self._structure = _structure_of(program, terms, require)
            self._factorization = FACTORIZATIONS[factorization](self._structure, workers)
            require(8.0 * self._structure.offsets[-1] + self._factorization.bytes_needed, exact=True)
            self.scaling = Scaling(program.cone, workers, self.stopwatch)
            self._assembly = Assembly(program, terms, self._structure, self.scaling, workers)
            self.row_factors = np.sqrt(program.cone.multiplicities())
            G = program.G
            self.G = sp.csc_array((G.data * self.row_factors[G.indices], G.indices, G.indptr), shape=G.shape)
            self.Gt, self.At = self.G.T, self.A.T

    def factor(self) -> None:
        panels, structure = self._assembly.values, self._structure
        if self._dependent is None:
            with self.stopwatch("analysis"):
                self._dependent = self._find_dependent()
            if isinstance(self._factorization, Multifrontal) and not len(self._dependent):
                return  # the search left the factor behind
        with self.stopwatch("assembly"):
            sizes = self._assembly.assemble()
            panels[structure.diagonal] *= 1 + self._shift
            signs = np.where(structure.order[self._dependent] < self.G.shape[1], 1, -1)
            panels[structure.diagonal[self._dependent]] += _DEPENDENT_SHIFT * signs * sizes[self._dependent]
        with self.stopwatch("factorization"):
            self._factorization.factor(panels, sizes)
        self._replaced_pivots = not sizes.all()

    def _find_dependent(self) -> Indices:
        """The pivots that vanish in the first iteration, while the scaling is still well conditioned."""
        own = self._factorization
        probe = own if isinstance(own, Multifrontal) else Multifrontal(self._structure, self._workers)
        sizes = self._assembly.assemble()
        probe.factor(self._assembly.values, sizes, _DEPENDENT_PIVOT)
        return np.flatnonzero(sizes == 0)

    def null_part(self, rhs: Reals) -> Reals | None:
        """With dependent constraints, an (x, y) that the system maps to zero, along the part of rhs it cannot meet."""
        if self._dependent is None or not len(self._dependent):
            return None
        vector = self._precondition(rhs)
        for _ in range(3):
            vector -= self._precondition(self._image(vector, self._scaled_z(vector[: self.G.shape[1]])))
        return vector

    def _precondition(self, residual: Reals) -> Reals:
        n, bases = self.G.shape[1], self._assembly.bases.kernel
        with self.stopwatch("solves"):
            rhs = residual.copy()
            if len(rhs) > n:
                rhs[:n] += self.At @ (self._assembly.weights * rhs[n:])
            bases.transform(rhs, False)
            step = self._factorization.solve(rhs[self._structure.order])[self._structure.position]
            bases.transform(step, True)
        return step

    def _image(self, step: Reals, scaled_z: Reals) -> Reals:
        """(A'y + G'z, Ax), with z taken from W z and not from x, so that rounding in x cannot reach it."""
        n, z = self.G.shape[1], self.scaling.apply(scaled_z.copy(), inverted=True)
        with self.stopwatch("products"):
            image = self.Gt @ z
            return np.concatenate([image + self.At @ step[n:], self.A @ step[:n]]) if len(step) > n else image

    def _scaled_z(self, x: Reals, bz: Reals | None = None) -> Reals:
        with self.stopwatch("products"):
            product = self.G @ x
            if bz is not None:
                product -= bz
        return self.scaling.apply(product, transposed=True, inverted=True)

    def solve(self, rhs: Reals, bz: Reals, tolerance: float, guess: Reals | None = None) -> tuple[Reals, Reals]:
        """Return (x, y) and W z, for rhs = (bx, by), with an error of `tolerance` or as little as can be had."""
        solution, scaled_z, error = self._iterate(rhs, bz, tolerance, guess)
        while not error <= 30 * tolerance and self._replaced_pivots and self._shift < _LARGEST_SHIFT:
            self._shift *= 10
            self.factor()
            solution, scaled_z, error = self._iterate(rhs, bz, tolerance, guess)
        if not np.isfinite(error):
            raise ArithmeticError("the KKT system has no finite solution")
        return solution, scaled_z

    def _iterate(self, rhs: Reals, bz: Reals, tolerance: float, guess: Reals | None) -> tuple[Reals, Reals, float]:
        """The generalized conjugate residual method on the first two block rows. The last one holds throughout."""
        n = self.G.shape[1]
        solution = np.zeros(len(rhs)) if guess is None else guess.copy()
        scaled_z = self._scaled_z(solution[:n], bz)
        residual = rhs - self._image(solution, scaled_z)
        earlier: list[tuple[Reals, Reals, Reals]] = []
        errors = [float(np.linalg.norm(residual))]
        tolerance = max(tolerance, 1e-14 * float(np.linalg.norm(rhs)), 1e-16 * errors[0])
        while errors[-1] > 0 and len(earlier) < _MOST_STEPS:
            step = self._precondition(residual)
            step_z = self._scaled_z(step[:n])
            image = self._image(step, step_z)
            for old_step, old_z, old_image in earlier:
                overlap = (old_image @ image) / (old_image @ old_image)
                step -= overlap * old_step
                step_z -= overlap * old_z
                image -= overlap * old_image
            # The first step is taken whole: with dependent columns it may carry a ray that has no image.
            length = (residual @ image) / (image @ image) if earlier else 1.0
            if not abs(float(length)) < _LONGEST_STEP:
                break
            solution += length * step
            scaled_z += length * step_z
            residual -= length * image
            errors.append(float(np.linalg.norm(residual)))
            earlier.append((step, step_z, image))
            if errors[-1] <= tolerance or (
                len(earlier) > _STAGNANT_STEPS and 2 * errors[-1] > errors[-1 - _STAGNANT_STEPS]
            ):
                break
        return solution, scaled_z, errors[-1]
