"""The terms of the flood equation: storage, conveyance, momentum, boundaries and structures."""
