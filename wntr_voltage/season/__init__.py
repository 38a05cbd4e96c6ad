"""Questions that take many plans: what a season would have cost, and what can be promised to the grid."""
