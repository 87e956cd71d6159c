"""One implicit time step of a flood, and the loop that chooses and takes the steps."""
