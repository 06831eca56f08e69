"""Graphs only: orderings, clique trees, merging and completion."""
