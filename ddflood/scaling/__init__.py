"""Scalability experiments: a series of cases, each run as a process of its own, and their table and plots."""
