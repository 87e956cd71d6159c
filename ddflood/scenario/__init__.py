"""The scenario file: its keys, its units, and the tables that it names."""
