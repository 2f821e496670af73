"""The atmospheric correction of Koepke (1989)."""
