from hlt.runner.plan import code_hash, command
from hlt.runner.resources import TURN, requests
from hlt.figure_names import figures_of

# Snakemake adds up every whole number over the steps of a job that run side by side, be it the
# memory, the nodes or the account. With one turn for each job, its steps run one after the other.
workflow.register_resource(TURN, 1)


resource_scopes:
    **{TURN: "local"},


def resources_of(*steps):
    return requests(steps, plan, workflow)


def figure(name, folder="results/{name}"):
    return multiext(f"{folder}/figures/{name}", ".png", ".pdf", ".csv")
