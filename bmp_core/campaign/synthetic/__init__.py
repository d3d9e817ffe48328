"""Made-up customers whose truth is known, for examples and tests. They share no code with the estimator."""
