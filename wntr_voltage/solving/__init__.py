"""From a model to a checked result: the one call that `VoltageSupport.solve` makes."""
