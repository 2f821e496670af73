"""Places: angles, projections, and fields on other grids than the scene's."""
