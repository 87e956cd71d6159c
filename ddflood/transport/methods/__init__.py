"""One file for each way to discretise a problem."""
