"""Which results of a project may be on the same configurations, where a comparison adds them up."""

from hlt.config.project import Project

Stream = tuple[str, bool]
"""A stream is the name of some configurations, and whether the user gave it as `gauge_ensemble`."""


def stream_of(gauge_ensemble: str | None, lattice_spacing: str | None) -> Stream:
    """Return a correlator's stream. Without a name, it goes with all others of its spacing."""
    return gauge_ensemble or lattice_spacing or "", gauge_ensemble is not None


def are_same_configurations(one: object, two: object) -> bool | None:
    """Return whether two values of `gauge_ensemble` agree, or None unless both are stated."""
    return None if one is None or two is None else str(one) == str(two)


def streams(project: Project) -> dict[str, Stream]:
    """Return the stream of each ensemble or difference that enters a continuum limit or a sum."""
    by_name, seen = {}, set()
    waiting = [name for name, comparison in project.comparisons.items() if comparison.IS_CORRELATED]
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        comparison = project.comparisons.get(name)
        if comparison and not comparison.TAKES_CORRELATORS:
            waiting += comparison.members + project.list_lenders(comparison)
            continue
        ensemble = project.ensembles[comparison.members[0] if comparison else name]
        by_name[name] = stream_of(ensemble.gauge_ensemble, ensemble.lattice_spacing)
    return dict(sorted(by_name.items()))
