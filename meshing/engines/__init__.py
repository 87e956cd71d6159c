"""The libraries that triangulate, and the process that runs them.

An engine is a module with one function, `mesh(task)`, and an entry in `worker.ENGINES`.
"""
