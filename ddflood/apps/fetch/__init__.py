"""Making a scenario from public buildings and terrain."""
