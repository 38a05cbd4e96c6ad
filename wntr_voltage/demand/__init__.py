"""The total demand: its history, its forecast, and a model that is scaled to it."""
