"""``plot()``: maps, series and tables."""
