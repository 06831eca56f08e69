"""See csrc/chordal/cardinality.pyx."""

from csdrcore.arrays import Indices

def order(pointers: Indices, neighbours: Indices) -> Indices: ...
