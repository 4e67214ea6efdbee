rule download:
    """Fetch the data here, since a compute node may have no network."""
    output:
        temp("results/{name}/.downloaded"),
    log:
        "results/{name}/logs/download.log",
    localrule: True
    params:
        **plan.step("download"),
    shell:
        command("download", "--log {log:q} --settings {params.settings:q}")


rule ingest:
    """Read, cut, fold, check and bin the data."""
    input:
        plan.data_files,
    output:
        "results/{name}/correlator.h5",
    log:
        "results/{name}/logs/ingest.log",
    group:
        "ensemble"
    resources:
        **resources_of("ingest"),
    params:
        **plan.step("ingest"),
    shell:
        command("ingest", "--log {log:q} --settings {params.settings:q}")


rule mass:
    """Test the settings against the data, fit the ground state, and set E₀."""
    input:
        plan.inputs_of("mass"),
    output:
        "results/{name}/mass.json",
    log:
        "results/{name}/logs/mass.log",
    group:
        "ensemble"
    resources:
        **resources_of("mass"),
    params:
        **plan.step("mass"),
    shell:
        command("mass")
