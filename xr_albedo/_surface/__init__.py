"""From corrected reflectance to albedo."""
