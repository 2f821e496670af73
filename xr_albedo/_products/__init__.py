"""What is made from any result: grids, composites, changes and pictures."""
