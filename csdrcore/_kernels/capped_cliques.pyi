"""See csrc/chordal/capped_cliques.pyx."""

from csdrcore.arrays import Indices

def embed(n: int, starts: Indices, members: Indices, cap: int) -> tuple[Indices, Indices]: ...
