"""Run the recipes again with the lattice spacing moved by its error, into scale.h5."""

from hlt.runner.script import run_step

if __name__ == "__main__":
    run_step("scale")
