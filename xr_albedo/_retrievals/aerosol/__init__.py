"""The atmosphere, measured from the scene itself."""
