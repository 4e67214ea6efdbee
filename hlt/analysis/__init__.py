"""The steps of an analysis. The workflow and `hlt.reconstruct` both call these."""
