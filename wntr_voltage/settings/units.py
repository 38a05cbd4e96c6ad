"""Units in SI: seconds, and metres."""

HOUR = 3600
DAY = 24 * HOUR
FOOT = 0.3048
# Metres of water. As in EPANET, a foot of it is 0.4333 psi.
PSI = FOOT / 0.4333
