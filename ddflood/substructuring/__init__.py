"""Nonlinear substructuring, with exact and learned Dirichlet-to-Neumann maps (Boutilier 2024, chapter 4)."""
