"""Reads the setting `tariff`: a table of bands, or one in the format of the package eeco."""
