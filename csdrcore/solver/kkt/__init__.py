"""One linear system: its structure, scaling, assembly, factorizations and refinement."""
