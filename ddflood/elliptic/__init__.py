"""Steady model problems on perforated domains, for testing solvers, and nonlinear substructuring.

- `poisson` and `porous`: Poisson's equation and the porous medium equation.
- `elements` and `rough`: nonlinear diffusion with a rough coefficient.
- `dtn`: the exact Dirichlet-to-Neumann maps of its subdomains.
- `learned` and `training`: neural networks that stand in for those maps. Only `training` needs JAX.
- `substructured`: the problem on the skeleton, solved with either kind of map.
"""
