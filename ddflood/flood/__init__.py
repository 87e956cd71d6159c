"""The diffusive wave model of a flood, and its time loop. It knows no file format."""
