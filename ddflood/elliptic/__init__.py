"""Steady model problems on perforated domains, for trying solvers out."""
