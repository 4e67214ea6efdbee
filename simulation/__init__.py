"""The quenched QCD and QCD+QED simulation that made the correlators of the default run."""
