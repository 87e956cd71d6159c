"""Scalability experiments: a series of cases, each run as a separate process, and their table and plots."""
