"""Run the benchmarks that docs/validation.md names, and write their tables into it.

    .venv/bin/python benchmarks/record.py [muon.py continuum.py ...]

A table stands between a comment with its command, and `<!-- end -->`.
"""

import re
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
PAGE = HERE.parent / "docs" / "validation.md"


def record(command: str, output: str) -> None:
    before, start, rest = PAGE.read_text(encoding="utf-8").partition(f"<!-- {command} -->")
    page = f"{before}{start}\n\n{output.strip()}\n\n{rest[rest.index('<!-- end -->') :]}"
    PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    for command in re.findall(r"<!-- (\w+\.py.*?) -->", PAGE.read_text(encoding="utf-8")):
        script, *arguments = command.split()
        if script in (sys.argv[1:] or [script]):
            run = [sys.executable, HERE / script, *arguments]
            record(command, subprocess.check_output(run, encoding="utf-8"))
