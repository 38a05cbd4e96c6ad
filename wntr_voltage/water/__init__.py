"""The water network as arrays, its element laws and its hydraulics."""
