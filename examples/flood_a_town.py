"""Flood a small synthetic town from Python, and read the result."""

import ddflood

result = ddflood.simulate("district", overrides={"domain.synthetic.size": [300, 400], "time.end": "5 min"})
print(f"{result.summary['wet_area_m2']:,.0f} m² are under water; the map is {result.folder / 'max_depth.png'}")
