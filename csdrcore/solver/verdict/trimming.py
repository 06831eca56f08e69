"""Takes a ray out of an iterate that runs along it, for the checker to rule on.

An iterate has small entries outside its ray, whose equations fail beside their own terms, so these are set to zero. If
the program is only nearly infeasible, that breaks further equations, until nothing is left.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from csdrcore.common.arrays import Flags, Numbers, Reals
from csdrcore.conversion.rotation import turned
from csdrcore.conversion.vectors import Vectors, sorted_column
from csdrcore.solver.verdict.sheet import Reading, Sheet

_ROUNDS = 30


class Trimmed(NamedTuple):
    values: Numbers
    kept: Flags  # vertices
    fails: Flags  # equations, in the last round


def _drop_smaller_ends(sheet: Sheet, rows: Flags, sizes: Reals, kept: Flags) -> None:
    first, second = sheet.vertices.first[rows], sheet.vertices.second[rows]
    kept[np.where(sizes[first] < sizes[second], first, second)] = False


def _on_vertices(sheet: Sheet, vector: sp.csc_array, kept: Flags, divisor: float) -> sp.csc_array:
    """With zeros in the rows and columns of the other vertices. The rows before the blocks are all stored."""
    cone, values = sheet.cone, vector.data / divisor
    if not kept.all():
        before, heads = cone.offsets[0], sheet.heads[sheet.rotated]
        values[:before] = turned(turned(values[:before], heads) * sheet.vertices.products(kept)[:before], heads)
        block, i, j = cone.locate(vector.indices[before:].astype(np.int64))
        starts = sheet.vertices.first_of_blocks + cone.vertex_starts[block]
        values[before:] *= kept[starts + i] & kept[starts + j]
    return sorted_column(vector.indices, values, cone.size)


def trim_z(sheet: Sheet, read: Reading, costs: Reals | float, allowed: float, rounds: int) -> Trimmed:
    """An equation of G'z + A'y + costs = 0 may miss by the share `allowed` of its terms."""
    vertices, z = sheet.vertices, read.values
    kept = np.ones(vertices.count, bool)
    for _ in range(rounds):
        sizes = vertices.sizes(z)
        bounds = vertices.means(sizes)
        misses = sheet.misses(sheet.clean_matrix, Reading(z, read.doubt), costs)
        fails = misses > allowed * (sheet.column_terms(bounds) + np.abs(costs))
        if not fails.any():
            break
        _drop_smaller_ends(sheet, (sheet.magnitudes @ fails > 0) & (bounds > 0), sizes, kept)
        z = z * vertices.products(kept)
    return Trimmed(z, kept, fails)


def trimmed_z(sheet: Sheet, vectors: Vectors, allowed: float) -> Vectors:
    """With h'z + b'y = -1, as conelp has it."""
    assert vectors.y is not None
    z, kept, _ = trim_z(sheet, sheet.read_z(vectors.y, vectors.z), 0.0, allowed, _ROUNDS)
    gain = abs(sheet.dot(z, sheet.h)) * sheet.units.primal * sheet.units.dual or 1.0
    y = vectors.y * kept[sheet.vertices.first_of_equalities :] / gain
    return replace(vectors, y=y, z=_on_vertices(sheet, vectors.z, kept, gain))


def trimmed_x(sheet: Sheet, vectors: Vectors, allowed: float) -> Vectors:
    """With c'x = -1."""
    assert vectors.x is not None
    vertices, linear, x = sheet.vertices, sheet.cone.linear, sheet.read_x(vectors.x)
    kept, columns = np.ones(vertices.count, bool), np.ones(len(x), bool)
    s, doubt = (-(sheet.clean_matrix @ x), 0.0) if vectors.s is None else sheet.read_s(vectors.s)
    for _ in range(_ROUNDS):
        image, terms = sheet.clean_matrix @ x, sheet.magnitudes @ np.abs(x)
        s[:linear] = np.maximum(-image[:linear].real, 0)
        sizes = vertices.sizes(terms)
        fails = np.abs(image + s) > allowed * np.maximum(vertices.means(sizes), terms) + doubt
        if not fails.any():
            break
        _drop_smaller_ends(sheet, fails, sizes, kept)
        columns &= sheet.column_terms(fails | ~vertices.products(kept) & (s != 0)) == 0
        x, s = x * columns, s * vertices.products(kept)
    gain = abs(float(sheet.data.c @ (vectors.x * columns))) or 1.0
    slack = None if vectors.s is None else _on_vertices(sheet, vectors.s, kept, gain)
    if slack is not None:
        slack.data[:linear] = (s * sheet.units.primal / sheet.units.rows)[:linear] / gain
    return replace(vectors, x=vectors.x * columns / gain, s=slack)
