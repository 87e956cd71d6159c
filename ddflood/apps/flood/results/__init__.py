"""The result files of a flood. They are written from states alone."""
