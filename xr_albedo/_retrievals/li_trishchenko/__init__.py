"""Top-of-atmosphere albedo from one visible band (Li and Trishchenko 1999)."""
