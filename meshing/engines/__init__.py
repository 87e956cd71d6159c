"""The libraries that triangulate. Each is a module with one function, `mesh(task)`."""
