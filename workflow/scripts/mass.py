"""Test the settings against the data, fit the ground state and set E₀, into mass.json."""

from hlt.runner.script import run_step

if __name__ == "__main__":
    run_step("mass")
