"""EPANET's input files, and a WNTR model as arrays."""
