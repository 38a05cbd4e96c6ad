"""EPANET itself: its library, its input text, and the model's own run."""
