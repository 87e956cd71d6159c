"""Readers and writers of files. They take and give plain arrays and values, and know no model."""

# The version of summary.json, the NetCDF, GeoTIFF, GeoPackage and VTK files, and the tables. Adding a field keeps it.
FORMAT_VERSION = 1
