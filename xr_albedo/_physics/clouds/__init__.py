"""The tests that tell cloud from ground."""
