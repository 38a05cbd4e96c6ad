"""Feeders in OpenDSS files."""
