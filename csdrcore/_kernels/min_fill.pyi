"""See csrc/chordal/min_fill.pyx."""

from csdrcore.arrays import Indices

def order(pointers: Indices, neighbours: Indices, weights: Indices, dense: int, budget: int) -> Indices | None: ...
