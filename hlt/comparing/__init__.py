"""Results across ensembles: overlays, the two limits, and differences."""
