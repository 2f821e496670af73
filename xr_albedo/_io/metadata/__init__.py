"""The coordinates, labels and attributes of results."""
