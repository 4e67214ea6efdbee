"""What is found beside the density: the levels, the closure test and the resolution."""
