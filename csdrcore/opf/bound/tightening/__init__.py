"""Raises the bound beyond what cuts over the case's own ranges give: by narrowing the ranges, and splitting them."""
