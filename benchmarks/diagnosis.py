"""How often the checks of the data miss, and how often they raise a false alarm.

    .venv/bin/python benchmarks/diagnosis.py [PART ...] [--seed 2026]

All data are synthetic, from damage.py, newcomer.py and lookalikes.py in tests/helpers. Prints the
tables of docs/validation.md.
"""

import argparse
import os
import re
import sys
from collections import Counter
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests" / "helpers"))

import damage
import lookalikes
import newcomer
import numpy as np
from tables import print_header, print_row

from hlt.results.crosschecks import disagreement

TAUS, LENGTHS, KINDS = (0.5, 1, 4.5, 25), (25, 100, 1000), ("scale", "all", "states")
RECIPES = ("paper", "stability", "bayes", "calibrated")


def chain_trial(seed: int, tau: float, length: int, kind: str, number: int) -> np.ndarray:
    rng = np.random.default_rng([seed, round(2 * tau), length, KINDS.index(kind), number])
    return damage.stat_over_exact(rng, round(tau * length), tau, kind)


def chains(pool: Executor, seed: int) -> None:
    """The lowest and highest, over the kinds of noise and the energies, of the median ratio."""
    print_header("τ", *(f"N = {length}τ" for length in LENGTHS))
    for tau in TAUS:
        cells = []
        for length in LENGTHS:
            draws = range(60 if length < 1000 else 8)
            trials = (pool.map(partial(chain_trial, seed, tau, length, k), draws) for k in KINDS)
            medians = np.array([np.nanmedian(list(ratios), axis=0) for ratios in trials])
            cells.append(f"{medians.min():.2f} to {medians.max():.2f}")
        print_row(tau, *cells)


def clean_trial(seed: int, number: int) -> tuple[str, str, bool]:
    """The first alarm, its kind, and whether the number that it is about is over 3 errors off."""
    case = damage.clean(np.random.default_rng([seed, number]))
    alarms = [text for text in damage.attempt(case)[1] if damage.ALARM.search(text)]
    if not alarms:
        return "", "", False
    result, _ = damage.attempt(case.having(on_misfit="warn"))
    is_wrong = result is not None and (abs(result.rho - case.truth()) > 3 * result.total).any()
    if "on_misfit" in alarms[0] and result is not None and result.e0 > case.states[0][0]:
        return "refused, with a default E₀ above the lowest state", "", is_wrong
    kind = "refused" if "on_misfit" in alarms[0] else "warned"
    clause = re.split(r", (?!but)|[.:] | at E⋆", alarms[0])[0]
    return kind, re.sub(r"(?<!\w)\d[\d.]*", "…", clause), is_wrong


def clean(pool: Executor, seed: int, count: int = 500) -> None:
    found = list(pool.map(partial(clean_trial, seed), range(count), chunksize=5))
    print_header(f"Of {count} clean ensembles", "Message", "Cases", "Of these, over 3 errors off")
    for alarm, times in sorted(Counter(item[:2] for item in found if item[0]).items()):
        print_row(*alarm, times, sum(item[2] for item in found if item[:2] == alarm))


def recipes_trial(seed: int, number: int) -> list[tuple[bool, bool]]:
    """For each recipe: whether it disagrees with `bayes`, and one of them is then 3 errors off."""
    case = damage.clean(np.random.default_rng([seed, number]))
    results = {recipe: damage.attempt(case.having(recipe=recipe))[0] for recipe in RECIPES}
    found, bayes = [], results.pop("bayes")
    for result in results.values():
        flags = np.zeros(9, bool) if None in (result, bayes) else disagreement(result, bayes) > 0
        pulls = [abs(r.rho - case.truth())[flags] / r.total[flags] for r in (result, bayes) if r]
        found.append((flags.any(), flags.any() and np.max(pulls) > 3))
    return found


def recipes(pool: Executor, seed: int, count: int = 200) -> None:
    found = np.array(list(pool.map(partial(recipes_trial, seed), range(count), chunksize=5)))
    print_header("Against `bayes`", f"Flagged, of {count}", "Of these, over 3 errors off")
    for recipe, sums in zip((r for r in RECIPES if r != "bayes"), found.sum(axis=0), strict=True):
        print_row(f"`{recipe}`", *sums)


def damage_trial(seed: int, kind: int, number: int) -> tuple[bool, float]:
    is_named, _, pull = damage.outcome(
        damage.DAMAGES[kind](np.random.default_rng([seed, kind, number]))
    )
    return is_named, pull


def damaged(pool: Executor, seed: int, count: int = 20) -> None:
    print_header("Damage", f"Cause named, of {count}", "No result in the end", "Worst pull")
    for kind, function in enumerate(damage.DAMAGES):
        named, pulls = np.array(list(pool.map(partial(damage_trial, seed, kind), range(count)))).T
        worst = f"{pulls[np.isfinite(pulls)].max():.1f}"
        print_row(
            function.__name__.replace("_", " "), int(named.sum()), np.isinf(pulls).sum(), worst
        )


def advice_trial(seed: int, kind: int, start: str, number: int) -> tuple[bool, bool, float]:
    """Whether anything was said at first, whether a warning is left, and the worst pull."""
    case = newcomer.KINDS[kind](np.random.default_rng([seed, kind, number]))
    first, last, pull = newcomer.journey(case.having(recipe="calibrated"), start)
    return any(map(damage.ALARM.search, first)), bool(last), pull


def advice(pool: Executor, seed: int, count: int = 30) -> None:
    header = "Alarms at first", "No result", "Over 4 errors off", "Of these, with no warning"
    print_header(f"Kind, {count} from each start", *header, "Worst pull")
    for kind, function in enumerate(newcomer.KINDS):
        trials = (
            pool.map(partial(advice_trial, seed, kind, start), range(count))
            for start in ("init", "library")
        )
        alarms, warned, pulls = np.array([row for own in trials for row in own]).T
        is_off = (pulls > 4) & np.isfinite(pulls)
        counts = alarms, np.isinf(pulls), is_off, is_off & (warned == 0)
        worst = f"{pulls[np.isfinite(pulls)].max():.1f}"
        print_row(function.__name__.replace("_", " "), *(int(own.sum()) for own in counts), worst)


def weights(pool: Executor, seed: int, count: int = 200) -> None:
    print_header(f"{count} ensembles", "Within 1 error", "2", "3")
    for name, is_weighted in (("50 reweighted measurements", True), ("23 plain ones", False)):
        streams = [np.random.default_rng([seed, number]) for number in range(count)]
        trial = partial(newcomer.reweighted_pulls, is_weighted=is_weighted)
        pulls = np.abs(list(pool.map(trial, streams, chunksize=5)))
        print_row(name, *(f"{np.mean(pulls < size):.1%}" for size in (1, 2, 3)))


def lookalike_trial(seed: int, kind: int, number: int) -> tuple[bool, bool]:
    """Return whether the file got a config, and whether its doubt was named."""
    function = list(lookalikes.KINDS)[kind]
    return lookalikes.outcome(function, np.random.default_rng([seed, kind, number]))[:2]


def misleading(pool: Executor, seed: int, count: int = 20) -> None:
    header = (
        "Refused",
        "Of these, for another cause",
        "Config, with the doubt",
        "Config, without it",
    )
    print_header(f"File, {count} of each", *header)
    for kind, function in enumerate(lookalikes.KINDS):
        trials = pool.map(partial(lookalike_trial, seed, kind), range(count))
        is_written, is_named = np.array(list(trials)).T
        counts = ~is_written, ~is_written & ~is_named, is_written & is_named, is_written & ~is_named
        print_row(function.__name__.replace("_", " "), *(int(flags.sum()) for flags in counts))


VALID = [damage.clean, *newcomer.KINDS]
TRUE_DOUBTS = {newcomer.samples: "samples of the mean do", damage.constant: "Other readings"}


def valid_trial(seed: int, kind: int, number: int) -> tuple[bool, bool]:
    """Return whether a valid file was refused in the end, and whether it was falsely doubted."""
    case, said = newcomer.with_init(VALID[kind](np.random.default_rng([seed, kind, number])))
    doubts = set(lookalikes.DOUBT.findall(said)) - {TRUE_DOUBTS.get(VALID[kind])}
    return case is None, case is not None and bool(doubts)


def valid(pool: Executor, seed: int) -> None:
    print_header("Valid files", "Files", "Refused", "Falsely doubted")
    groups = {
        "clean, positive or signed": ([0], 400),
        "the kinds above": (range(1, len(VALID)), 20),
    }
    for name, (kinds, count) in groups.items():
        trials = (pool.map(partial(valid_trial, seed, kind), range(count)) for kind in kinds)
        found = np.array([row for rows in trials for row in rows])
        print_row(name, len(found), *map(int, found.sum(axis=0)))


def main() -> None:
    parts = {
        "chains": chains,
        "clean": clean,
        "recipes": recipes,
        "damage": damaged,
        "advice": advice,
        "weights": weights,
        "lookalikes": misleading,
        "valid": valid,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--seed", type=int, default=2026)
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        for name in options.parts or parts:
            parts[name](pool, options.seed)


if __name__ == "__main__":
    main()
