"""See csrc/solver/multifrontal.pyx."""

from csdrcore.arrays import Indices, Reals

class Fronts:
    def __init__(
        self,
        tree: tuple[Indices, ...],
        widths: Indices,
        positives: Indices,
        offsets: Indices,
        values: Reals,
        update_offsets: Indices,
        updates: Reals,
    ) -> None: ...
    def factor(self, nodes: Indices, sizes: Reals) -> None: ...
    def forward(self, nodes: Indices, x: Reals) -> None: ...
    def backward(self, nodes: Indices, x: Reals) -> None: ...

def plan_updates(parent: Indices, separators: Indices, group: Indices, groups: int) -> tuple[Indices, int]: ...
def subtree_sums(parent: Indices, values: Reals) -> Reals: ...
