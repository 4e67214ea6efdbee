"""Bound the density at each width, into bounds.h5."""

from hlt.runner.script import run_step

if __name__ == "__main__":
    run_step("bounds")
