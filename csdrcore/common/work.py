"""The nanoseconds that work is expected to take on one thread.

Choices rest on these counts and never on a clock, so that results repeat. Only their ratios matter, and only roughly.
`python -m benchmarks work` fits those of the first four groups to a machine, and prints them beside these.
"""

from typing import NamedTuple

import numpy as np


class CliqueConstants(NamedTuple):
    """For one iteration, as csrc/chordal/iteration_cost.pyx adds them up. It reads them in this order."""

    # A block's own arithmetic, as a polynomial in its order.
    hermitian_block: float
    hermitian_order: float
    hermitian_square: float
    hermitian_cube: float
    real_block: float
    real_order: float
    real_square: float
    real_cube: float
    # Its front in the Schur matrix.
    assembly: float  # per squared order
    factorization: float  # per cubed order, less the part that is passed on
    update: float  # per squared order of the part that is passed on
    solves: float  # per squared order, less the part that is passed on


class Iterations(NamedTuple):
    low_rank: int
    converted: int


# Choosing the cliques.
CLIQUE = CliqueConstants(4000, 1000, 300, 4, 3000, 700, 130, 0.9, 1.2, 0.012, 1, 2.5)
CLIQUE_ARRAY = np.array(CLIQUE)

# One operation on the cones: per block, entry and cubed order, and per row of the other cones.
CONE_BLOCK, CONE_ENTRY, CONE_PRODUCT, CONE_ROW = 100, 5, 0.15, 5
OPERATIONS, USUAL_SOLVES = 16, 7  # counts in an iteration
ITERATION = 4e5  # of Python

# The factor: per flop, and per entry to fill it and to solve with it.
FLOP, FILLING, SOLVE_ENTRY = 1 / 30, 6.0, 1.2

# Choosing the method. The counts are usual for a solve whose application guides its start, and for any other.
LOW_RANK_ITERATION, LOW_RANK_ENTRY = 7e5, 12  # of Python, and per entry of the factor
GUIDED_ITERATIONS, UNGUIDED_ITERATIONS = Iterations(20, 19), Iterations(28, 13)
CONVERTING = 8e6  # however small the program is
FIRST_RANK = 6  # if none is expected

# Sharing work among threads, and choosing how to assemble a block.
FRONT, FRONT_ENTRY = 200, 2.0
SLOT, SLOT_PAIR, CLEARING = 60, 2.0, 0.5
TERM, SCALED_MATRIX, BLAS_PRODUCT = 1.0, 300, 0.07
BASIS, BASIS_ENTRY = 100, 10  # per separator and per entry, for one transformation

# How long bound tightening goes on without a time limit.
PROBE_ITERATION, PROBE_BUS = 1.5e6, 1.6e4  # for one iteration, and per bus

# What better orders and smaller programs may cost.
MIN_FILL_STEP = 4  # per list item that min-fill visits
DISSECTION_EDGE = 15_000  # of an iteration, per stored edge, from which METIS pays for the cliques
SEARCH_ATTEMPT, SEARCH_VERTEX, SEARCH_EDGE = 1e6, 1000, 800  # per attempt, vertex of the graph and edge of the core
OPTIONAL_ROW = 1200  # that a row which could wait adds to an iteration
# For the Schur matrix's order, in flops and spread over a few iterations.
SCHUR_ENTRY, SCHUR_MIN_FILL_STEP, SCHUR_DISSECTION_EDGE, SCHUR_DISSECTION = 150.0, 20, 2000, 1e8


def low_rank_iteration(flops: float, entries: float) -> float:
    """For a factor of this size."""
    return LOW_RANK_ITERATION + FLOP * flops + LOW_RANK_ENTRY * entries
