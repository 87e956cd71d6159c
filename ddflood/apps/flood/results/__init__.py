"""The result files of a flood. They only read states, and never change the flood."""
