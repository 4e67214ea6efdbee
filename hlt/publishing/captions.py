"""The caption of each figure."""

CAPTIONS = {
    "spectrum": "The smeared spectral density with its errors. A bar at the foot shows how far "
    "it is smeared. Where it is hatched, the data do not decide it: do not read a wiggle there as "
    "a state.",
    "levels": "The energy levels over the effective energies, and their weights in the density. "
    "The numbers are in levels.csv.",
    "budget": "The error by its causes, which add in quadrature. The numbers are in budget.csv.",
    "recipes": "The recipes side by side, and the size of their errors.",
    "smearing": "The smearing functions of a few energies. A recipe that builds them from the "
    "slices should come near its targets. calibrated smears its spectra with the kernel itself.",
    "tradeoff": "W(λ) for the paper's recipe. Its maximum λ⋆ balances the match against the noise.",
    "stability": "ρ against the distance d(g) from the kernel. Towards small d it should settle, "
    "for every α, inside the band of the result.",
    "likelihood": "The likelihood of the data against the variance of the prior.",
    "calibration": "The posterior of calibrated. Above: its fit to the correlator, whose "
    "decorrelated residuals should scatter within ±2. Below: its intervals, and how much of the "
    "error is left to the prior.",
    "integrals": "The integrals. Those of g − 2 are drawn against the last slice that is summed, "
    "without the errors of the spacing and of the normalisation.",
    "variations": "How far each variation of the settings moves the result, in units of its error "
    "without them. The bars are the noise of the shift itself.",
    "closure": "The closure test: how the errors hold on known spectra with this ensemble's noise.",
    "resolution": "The smallest width at which the built function meets the kernel's peak.",
    "correlator": "The correlator after folding and binning, and its relative error. For a "
    "fermion or a boson: its points, and the modes that they were compressed to.",
    "effective_mass": "The effective mass, the fitted ground state, and E₀, which must be lower.",
    "autocorrelation": "The integrated autocorrelation time of each slice.",
    "comparison": "The comparison. Its numbers are in comparison.csv.",
}
