"""Draw positive spectra from the posterior, into posterior.h5."""

from hlt.runner.script import run_step

if __name__ == "__main__":
    run_step("posterior")
