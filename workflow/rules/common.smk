from hlt.cli.plan import code_hash, command


def figure(name, folder="results/{name}"):
    return multiext(f"{folder}/figures/{name}", ".png", ".pdf", ".csv")
