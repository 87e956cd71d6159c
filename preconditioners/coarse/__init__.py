"""Coarse spaces, and the second level that they give a Schwarz method."""
