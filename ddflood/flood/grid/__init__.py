"""The control volumes of a flood, their relation to the mesh, and the state that is held on them."""
