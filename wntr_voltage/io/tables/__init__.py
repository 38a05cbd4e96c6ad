"""Tables of prices, load shapes, histories and readings."""
