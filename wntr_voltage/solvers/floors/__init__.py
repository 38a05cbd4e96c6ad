"""The lowest levels from which the pumps can cope with a surge or a call, and the triggers that keep them."""
