"""Combine the errors, add the bounds and the cross-checks, into spectrum.csv and its companions."""

from hlt.analysis.inputs import ScaleShift, with_input_errors
from hlt.analysis.steps import combine, with_samples
from hlt.bounds.element import Bounds
from hlt.config.settings import AnalysisSettings, InputErrorSettings
from hlt.correlator.record import Correlator
from hlt.fitting.ground_state import GroundState
from hlt.publishing.outputs import keep_last, write_result, write_warnings
from hlt.runner.script import Step, run_step
from hlt.storage.results import split_deviations
from hlt.storage.tables import write_spectrum_table


def main(step: Step[InputErrorSettings]) -> None:
    (correlator,) = step.read("correlator.h5", Correlator)
    (ground,) = step.read("mass.json", GroundState)
    bounds = step.read("bounds.h5", Bounds)
    results, deviations = split_deviations(step.results("reconstruction.h5"))
    settings = AnalysisSettings.pick(step.provenance.settings)
    results = with_samples(results, correlator, deviations, settings)
    spectra = combine(results, correlator, ground, step.settings.lattice_spacing, bounds)
    shifts = step.read("scale.h5", ScaleShift)
    spectra = with_input_errors(spectra, settings, shifts)
    write_result(step.folder, step.name, spectra, step.provenance)
    write_warnings(step.folder, step.provenance)
    write_spectrum_table(step.folder / "spectrum.csv", spectra)
    keep_last(step.folder)


if __name__ == "__main__":
    run_step(main, InputErrorSettings)
