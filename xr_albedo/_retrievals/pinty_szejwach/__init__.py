"""A regional map by the ratio technique (Pinty and Szejwach 1985)."""
