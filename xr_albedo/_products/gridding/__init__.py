"""``to_grid()``: means over the cells of a grid."""
