"""`ddflood simulate` and `ddflood mesh`."""
