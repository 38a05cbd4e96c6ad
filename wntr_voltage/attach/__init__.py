"""How settings join a WNTR model, and travel in its files."""
