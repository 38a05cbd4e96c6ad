"""Replay of a result in EPANET and in AC. It shares no physics with the optimiser."""
