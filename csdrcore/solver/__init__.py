"""Scaling, the sparse KKT solver, the call to conelp, and statuses."""
