"""Feeders as pandapower networks."""
