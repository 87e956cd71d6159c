"""From a scenario to the things that a run needs: the site, its mesh, the model and the solver."""
