"""The inverse problem: the coefficients g whose sum of basis functions is nearest a kernel."""
