"""The measurement table, its times, its ensemble and its regressors."""
