"""Results through time: composites, changes, and the step to a common sun."""
