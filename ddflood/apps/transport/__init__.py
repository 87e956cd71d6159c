"""`ddflood transport`: from a scenario file to problems, and from their solutions to files."""
