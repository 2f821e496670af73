"""Names, units, times and masks, however they are spelt."""
