"""The atmospheric correction of Saunders (1988)."""
