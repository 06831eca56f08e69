"""Equivalent programs in which the conversion finds the sparsity that a model's spelling hides."""
