"""How slopes are lit and seen, and the reflectance that they would have if level."""
