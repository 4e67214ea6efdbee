"""Known spectra, and synthetic correlators made from them."""
