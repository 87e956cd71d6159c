"""What flood and transport scenarios share.

- `table`, `values`, `common` and `species` describe the keys: the base of all tables, the types of value, and the
  tables that both kinds of scenario have.
- `files` finds, reads and writes scenario files.
- `layers`, `rasters`, `site` and `points` read the GIS files that a scenario names.
- `keys` names the key in an error message, and `limits` refuses runs that are too large.
"""
