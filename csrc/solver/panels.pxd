"""Adds the dense matrix of one element of the Schur matrix, column by column, into the panels of its factor.

An element is a row, a cone or a block, and its slots are the unknowns that touch it, in elimination order. A thread
fills one range of the matrix's columns, so no two write to the same place.
"""

from common cimport index, lower_bound
from tiles cimport add_scattered, find_runs

cdef struct Panels:
    const index* supernode_of
    const index* row_starts
    const index* rows
    const index* offsets
    double* values

cdef struct Element:
    const index* unknowns
    index count
    index low  # the slots whose columns this thread fills
    index high
    index supernode  # for which `places` holds the slots' rows
    index* places
    index* run_ends


cdef inline const index* first_of(const index[::1] values):
    return &values[0] if values.shape[0] else NULL


cdef inline Panels panels_of(object target):
    """The caller keeps `target` alive."""
    cdef double[::1] values = target.values
    return Panels(first_of(target.supernode_of), first_of(target.row_starts), first_of(target.rows),
                  first_of(target.offsets), &values[0])


cdef inline bint select(
    Element* element, const index* unknowns, index count, index first, index last, index* scratch
) noexcept nogil:
    """False if the element has no slot in the columns first..last. `scratch` holds two indices for each slot."""
    if count == 0 or unknowns[0] >= last or unknowns[count - 1] < first:
        return False
    element[0] = Element(unknowns, count, 0, count, -1, scratch, scratch + count)
    if unknowns[0] < first:
        element.low = lower_bound(unknowns, 0, count, first)
    if unknowns[count - 1] >= last:
        element.high = lower_bound(unknowns, 0, count, last)
    return element.low < element.high


cdef inline void add_column(Panels* panels, Element* element, index slot, const double* column) noexcept nogil:
    """`column` holds the entries between this slot and the later ones, each under its slot's number."""
    cdef index k, unknown = element.unknowns[slot], supernode = panels.supernode_of[unknown]
    cdef index height = panels.row_starts[supernode + 1] - panels.row_starts[supernode]
    cdef const index* rows = panels.rows + panels.row_starts[supernode]
    cdef index at = unknown - rows[0]
    cdef double* target = panels.values + panels.offsets[supernode] + height * at
    if supernode != element.supernode:
        element.supernode = supernode
        for k in range(slot, element.count):
            if rows[at] != element.unknowns[k]:
                at = lower_bound(rows, at, min(height, at + element.unknowns[k] - rows[at] + 1), element.unknowns[k])
            element.places[k] = at
            at += 1
        find_runs(element.places, slot, element.count, element.run_ends)
    if element.count - slot > 8:
        add_scattered(target, column, element.places, element.run_ends, slot, element.count)
    else:
        for k in range(slot, element.count):
            target[element.places[k]] += column[k]
