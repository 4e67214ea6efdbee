"""Choose λ for each recipe, width and energy, into tradeoff.h5."""

from hlt.runner.script import run_step

if __name__ == "__main__":
    run_step("tradeoff")
