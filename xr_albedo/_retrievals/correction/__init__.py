"""What a method of atmospheric correction is, the choice among them, and our own."""
