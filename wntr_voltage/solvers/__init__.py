"""The water side's solvers. They see the feeder only as cuts."""
