"""All that the package knows of Snakemake and SLURM."""
