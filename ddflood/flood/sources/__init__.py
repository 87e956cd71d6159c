"""Water that is given to or taken from the surface inside the domain. Each source is one file."""
