"""What can be concluded from a stored result: bottlenecks, limits and fairness."""
