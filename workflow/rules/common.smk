from hlt.runner.plan import code_hash, command
from hlt.figure_names import figures_of


def figure(name, folder="results/{name}"):
    return multiext(f"{folder}/figures/{name}", ".png", ".pdf", ".csv")
