"""Results at places, and against towers or other products."""
