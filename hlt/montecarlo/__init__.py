"""Data with their errors: autocorrelation, bins, resampling and covariances."""
