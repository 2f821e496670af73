"""``brdf()``: albedo from many observations of one place."""
