"""Puts a scene to the cloud tests that its bands and its layout allow."""
