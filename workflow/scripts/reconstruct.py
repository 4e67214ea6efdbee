"""Compute the coefficients and the bootstrap samples, into reconstruction.h5."""

from hlt.runner.script import run_step

if __name__ == "__main__":
    run_step("reconstruct")
