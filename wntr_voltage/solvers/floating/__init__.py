"""Floating tanks, solved in the reduced space of pump settings and tank levels."""
