"""Reading GIS files. GDAL and PROJ are slow to import, so they load on first use."""
