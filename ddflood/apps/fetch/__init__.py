"""`ddflood fetch`: making a scenario from public buildings and terrain.

`folder.fetch` runs the steps in order. `ign` and `osm` speak to the two providers, through the retrying and caching
`client`. `terrain`, `features` and `scenarios` make the files, and `staging` puts them in place.
"""
