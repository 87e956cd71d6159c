"""Pollutants that a flood carries. They read its states, and have no effect on the water."""
