"""From the observations of one period to its albedos. Start at `period`."""
