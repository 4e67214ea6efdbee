"""Fits to a correlator: its plateau, its GEVP, its levels, and spectra of either sign."""
