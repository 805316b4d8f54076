"""Running the estimator on flights, and judging the result."""
