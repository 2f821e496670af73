"""What a method of atmospheric correction is, and the choice among the methods."""
