"""What is made of a record of many years: homogeneous series, trends, and maps with no gaps."""
