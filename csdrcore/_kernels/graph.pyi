"""See csrc/chordal/graph.pyx."""

from csdrcore.arrays import Indices

def adjacency(n: int, first: Indices, second: Indices) -> tuple[Indices, Indices]: ...
