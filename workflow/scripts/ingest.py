"""Read an ensemble's data into correlator.h5."""

from hlt.runner.script import run_step

if __name__ == "__main__":
    run_step("ingest")
