"""Studies of many cases."""
