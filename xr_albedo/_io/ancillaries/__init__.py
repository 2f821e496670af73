"""What is known of the air and the ground from elsewhere: reanalyses, maps and elevation models."""
