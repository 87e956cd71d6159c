"""The report: one HTML page, made from a folder of results alone."""
