"""A correlator, and how the rows of a file become one: sums, sources, folding and operators."""
