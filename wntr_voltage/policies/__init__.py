"""The real-time rules, and what each can do at a given dispatch."""
