"""What every layer uses: errors, series, units, fields, interrupts and progress."""
