"""Catalogues and plate solvers."""
