"""The posterior over positive spectra: its prior, its sampler and its draws."""
