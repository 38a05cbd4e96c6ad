"""Quantities in SI that every layer shares."""

HOUR = 3600
DAY = 24 * HOUR
FOOT = 0.3048
# Metres of water. As in EPANET, a foot of it is 0.4333 psi.
PSI = FOOT / 0.4333
# m3/s below which a pump passes no water. A constant-power pump can press nearly that through shut links.
NO_FLOW = 1e-5
