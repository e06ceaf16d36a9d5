"""The measurement table, the ensemble, detrending, the transit model and fits."""
