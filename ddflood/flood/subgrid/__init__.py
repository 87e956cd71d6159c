"""Sub-grid terrain: storage and conveyance from the pixels of a raster that is finer than the mesh (Casulli 2009).

`pixels` gives each pixel to a control volume, with the kernels of `watershed`. `tabulation` makes the tables from those
pixels, with the kernels of `hypsometry` and `profiles`. `tables` and `momentum` are the parts of the flood equation.
"""
