"""Tables of prices and load shapes."""
