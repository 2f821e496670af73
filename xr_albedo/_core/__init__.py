"""What every layer shares: names, flags, errors and the block machinery."""
