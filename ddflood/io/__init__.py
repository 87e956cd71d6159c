"""The result files. Writers only read states."""

# Of summary.json, the NetCDF files and the tables. A reader of one version can read all later ones of it.
FORMAT_VERSION = 1
