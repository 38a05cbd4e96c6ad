"""The robust problem and its solvers."""
