"""The tests of a ray, which proves that one side of a program has no feasible point."""

import math

import numpy as np

from csdrcore.conversion.cancellation import AGREEMENT
from csdrcore.conversion.vectors import Vectors
from csdrcore.solver.verdict.gauges import HIDDEN_FLAW, Gauges, largest
from csdrcore.solver.verdict.polishing import polished_x, polished_z
from csdrcore.solver.verdict.ruling import Ruling, worst
from csdrcore.solver.verdict.sheet import ROUNDING, Sheet
from csdrcore.solver.verdict.trimming import trimmed_x, trimmed_z

_TOLERANCE = 1e-7
# A linear program's ray can be had to nearly all digits. One with fewer may only show ill-conditioned data.
_LINEAR_STRICTNESS = 1e-5
_TINY = 1e-150


def _is_linear(sheet: Sheet) -> bool:
    return sheet.cone.size == sheet.cone.linear


def _strictness(sheet: Sheet) -> float:
    return _LINEAR_STRICTNESS if _is_linear(sheet) else 1.0


def _trimmed(gauges: Gauges, vectors: Vectors) -> Ruling:
    allowed = _strictness(gauges.sheet) * _TOLERANCE / 2
    if vectors.x is None:
        return _ray_of_z(gauges, trimmed_z(gauges.sheet, vectors, allowed))
    return _ray_of_x(gauges, trimmed_x(gauges.sheet, vectors, allowed))


def ruling_on_ray(gauges: Gauges, vectors: Vectors) -> Ruling:
    """Rules on what is left of it after trimming. If that fails, it is polished where it can be."""
    ruling = _trimmed(gauges, vectors)
    if ruling.is_confirmed or (vectors.x is None and not _is_linear(gauges.sheet)):
        return ruling
    return _trimmed(gauges, (polished_z if vectors.x is None else polished_x)(gauges.sheet, vectors))


def _ray_of_z(gauges: Gauges, vectors: Vectors) -> Ruling:
    """G'z + A'y = 0 and h'z + b'y < 0 with z in the cone, so that no x is feasible."""
    assert vectors.y is not None
    sheet, vertices = gauges.sheet, gauges.sheet.vertices
    z = sheet.read_z(vectors.y, vectors.z)
    sizes = vertices.sizes(z.values)
    bounds = vertices.means(sizes)
    # A loose bound forces no size on x, and is not typical.
    forced = largest(vertices.forcing(sheet.clean.h)) or 1.0
    unsure = ROUNDING * (np.abs(sheet.h) + min(sheet.typical_h, forced)) + sheet.suspect[1]
    if not z.values[: len(sheet.rows)].any():  # as in the presolve, equalities that nearly agree do so
        unsure += AGREEMENT * np.abs(sheet.h)
    gain = (-sheet.dot(z.values, sheet.h) - sheet.dot(np.abs(z.values), unsure)) / forced
    if not gain > 0:
        return Ruling("failed", math.inf, "the ray proves nothing beyond rounding", vectors)
    terms = _strictness(sheet) * sheet.column_terms(bounds)
    residual = sheet.misses(sheet.clean_matrix, z, 0.0)
    errors = {"the ray misses an equation": largest(residual / np.minimum(terms + _TINY, gain))}
    scales = np.minimum(sizes + _TINY, gain)
    errors["the ray is outside the cone"] = gauges.z_outside(vectors.z, z, scales, ROUNDING * sizes, worst(errors)[0])
    errors[HIDDEN_FLAW] = gauges.hidden_z_error(z, is_ray=True)
    accuracy, flaw = worst(errors)
    return Ruling("infeasible" if accuracy <= _TOLERANCE else "failed", accuracy, flaw, vectors)


def _ray_of_x(gauges: Gauges, vectors: Vectors) -> Ruling:
    """-Gx in the cone, Ax = 0 and c'x < 0, so that no z is feasible."""
    assert vectors.x is not None
    sheet, x = gauges.sheet, gauges.sheet.read_x(vectors.x)
    unsure = ROUNDING * (np.abs(sheet.c) + sheet.typical_c) + sheet.suspect[0]
    gain = -float(sheet.c @ x) - float(unsure @ np.abs(x))
    if not gain > 0:
        return Ruling("failed", math.inf, "the ray proves nothing beyond rounding", vectors)
    slack = -(sheet.clean_matrix @ x)
    terms = np.minimum(_strictness(sheet) * (sheet.magnitudes @ np.abs(x)) + _TINY, gain)
    # Beside a diagonal without terms, an entry can only be zero within its own.
    scales, errors = sheet.vertices.sizes(terms), np.abs(slack) / terms
    is_zero = (errors <= _TOLERANCE) & (terms > sheet.vertices.means(scales))
    outside = gauges.x_outside(slack * ~is_zero, scales, 0.0, largest(errors[is_zero]))
    hidden = gauges.hidden_x_error(x, is_ray=True)
    accuracy, flaw = worst({"the ray violates a constraint": outside, HIDDEN_FLAW: hidden})
    status = "unbounded" if accuracy <= _TOLERANCE else "failed"
    return Ruling(status, accuracy, flaw, vectors)
