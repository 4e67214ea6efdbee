"""Write the measurements as the text files of config/data: python -m simulation.export"""

from pathlib import Path

import numpy as np

from simulation.produce import MESONS, WORK, Parameters

DATA = Path(__file__).parent.parent / "config" / "data"
ABOUT = {
    "pion": "The pion of quenched QCD.",
    "neutral-kaon": "The neutral kaon of quenched QCD+QED: both quarks have the charge -1/3.",
    "charged-kaon": "The charged kaon of quenched QCD+QED: its quarks have 2/3 and -1/3.",
    "plaquette": "The plaquette, Re tr U / 3, of the same configurations as the correlators.",
}


def header(name: str, run: Parameters) -> str:
    lines = [
        f"{ABOUT[name]} Monte Carlo data of the hlt project, MIT licence.",
        f"SU(3) Wilson action at beta = {run.beta} on {run.size}^3 x {run.time_extent}. "
        f"Wilson quarks at kappa = {run.kappa}.",
        *[f"Non-compact QED_L in Coulomb gauge, at alpha = {run.alpha}."] * ("kaon" in name),
        "A line for each configuration. It starts with its number, 1000 x chain + step.",
        *[f"Then comes the pseudoscalar C(t), for t = 0 ... {run.time_extent - 1}, periodic."]
        * (name in MESONS),
        f"Made by simulation/ with the seed {run.seed}. Its README has the details.",
    ]
    return "\n".join(lines)


def export(run: Parameters, work: Path, folder: Path) -> None:
    """Chain after chain, each in the order of its steps."""
    steps = np.arange(run.first_step, run.last_step + 1, run.separation)
    measured = [dict(np.load(work / f"step-{step:04}.npz")) for step in steps]
    numbers = 1000 * np.arange(1, len(measured[0]["plaquette"]) + 1)[:, None] + steps
    folder.mkdir(exist_ok=True)
    for name in ABOUT:
        rows = np.stack([own[name] for own in measured], axis=1).reshape(numbers.size, -1)
        table, formats = np.column_stack([numbers.ravel(), rows]), ["%d"] + ["%.6e"] * rows.shape[1]
        np.savetxt(folder / f"{name}.txt", table, formats, header=header(name, run))


if __name__ == "__main__":
    export(Parameters(), WORK, DATA)
