"""The project's own atmospheric correction, by multiple-scattering tables."""
