"""Cone programs, their conversion to block-diagonal form, and the way back."""
