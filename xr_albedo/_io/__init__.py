"""Input and output: from files as their producers write them to the standard layout, and back."""
