"""The feeder protocol and the models of voltage built on it."""
