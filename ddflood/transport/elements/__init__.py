"""Spaces of functions, and their integrals. Nothing here knows the transport equation."""
