"""The commands: each reads a scenario or a folder, runs the libraries, and writes files."""
