"""The command line, and all that the package knows about Snakemake."""
