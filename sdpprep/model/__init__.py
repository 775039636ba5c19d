"""Plain data and its checks: problems, solutions and error measures."""
