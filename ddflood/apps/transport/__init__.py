"""`ddflood transport`: it turns a scenario into transport problems, and writes their solutions to files."""
