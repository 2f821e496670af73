"""Site albedo from measured sunlight (Pinty and Tanré 1987)."""
