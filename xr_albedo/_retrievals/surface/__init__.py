"""``surface()``: albedo from each single observation, and the calls that share its kernel."""
