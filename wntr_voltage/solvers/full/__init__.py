"""The full model in heads and flows, built in CasADi: the paper's method, and the cross-check of the other."""
