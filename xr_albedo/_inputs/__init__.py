"""From any producer's Dataset to the standard layout. Only this layer knows of units."""
