"""Run the benchmarks that docs/validation.md names, and write their tables into it.

    .venv/bin/python benchmarks/record.py [muon.py "speed.py campaign" ...]

A table stands between a comment with its command, and `<!-- end -->`. It names the commit that it
was measured at, so commit the code first.
"""

import re
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
PAGE = HERE.parent / "docs" / "validation.md"


def git(*arguments: str) -> str:
    return subprocess.check_output(["git", "-C", HERE.parent, *arguments], text=True).strip()


def record(command: str, output: str, commit: str) -> None:
    before, start, rest = PAGE.read_text(encoding="utf-8").partition(f"<!-- {command} -->")
    block = f"{output.strip()}\n\nFrom `benchmarks/{command}`, at commit {commit}."
    page = f"{before}{start}\n\n{block}\n\n{rest[rest.index('<!-- end -->') :]}"
    PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    if git("status", "--porcelain", "hlt", "workflow", "benchmarks", "tests/helpers"):
        sys.exit("Commit the code first, so that each table can name what it measured.")
    commit = git("rev-parse", "--short=7", "HEAD")
    for command in re.findall(r"<!-- (\w+\.py.*?) -->", PAGE.read_text(encoding="utf-8")):
        script, *arguments = command.split()
        if not sys.argv[1:] or {script, command} & set(sys.argv[1:]):
            run = [sys.executable, HERE / script, *arguments]
            record(command, subprocess.check_output(run, encoding="utf-8"), commit)
