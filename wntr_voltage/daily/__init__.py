"""The daily job: the settings that a utility would run on, and where today's plan begins."""
