"""Solvers for F(u) = 0."""
