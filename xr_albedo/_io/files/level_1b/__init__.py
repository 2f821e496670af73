"""Level 1b files as the archives hold them, which satpy and pygac decode."""
