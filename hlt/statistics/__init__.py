"""Monte Carlo statistics: folding, binning, covariances, resampling and the mass fit."""
