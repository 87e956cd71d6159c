"""Sparse LU of many blocks of one matrix at once."""
