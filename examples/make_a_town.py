"""Save a synthetic town as the GIS files that docs/tutorial.md starts from."""

from pathlib import Path

import numpy as np
import pyogrio
import rasterio
import shapely

import meshing

town, folder = meshing.SyntheticDistrict((400, 600), seed=1), Path("town")
folder.mkdir(exist_ok=True)

footprints, names = shapely.to_wkb(town.buildings), np.array([f"house {n}" for n in range(len(town.buildings))], object)
crs = "+proj=tmerc +units=m"  # metres from a corner, at no real place
pyogrio.raw.write(folder / "buildings.gpkg", footprints, [names], ["name"], geometry_type="Unknown", crs=crs)

x, y = np.meshgrid(np.arange(1, 400, 2), np.arange(599, 0, -2))
heights = town.elevation(np.stack([x.ravel(), y.ravel()], axis=1)).reshape(x.shape)
place = rasterio.Affine(2, 0, 0, 0, -2, 600)
with rasterio.open(folder / "terrain.tif", "w", "GTiff", 200, 300, 1, crs, place, "float32") as file:
    file.write(heights, 1)
print(f"{len(names)} buildings and their terrain are in {folder}")
