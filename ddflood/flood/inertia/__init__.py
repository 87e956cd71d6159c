"""The momentum equation of shallow water, with a speed on each edge that is eliminated before a step is solved.

`momentum` has the scheme, `advection` its kernels on the nodes, and `conveyance` what is left of it in the step.
"""
