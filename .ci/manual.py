"""Run every command and snippet of the README and the tutorial, and check the paper's claims.

The README's first block is left to .ci/run, which runs it before this.
"""

import csv
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def script_of(page: str) -> str:
    """Its blocks in their order, as one shell script."""
    lines = ["set -e"]
    text = (ROOT / page).read_text(encoding="utf-8")
    for kind, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if kind == "sh" and "./run test" in block:
            called = (ROOT / ".ci/run").read_text(encoding="utf-8")
            assert all(line.partition("#")[0].strip() in called for line in block.splitlines())
        elif kind == "sh":
            lines.append(block)
        elif kind == "python":
            lines.append(f"python - <<'END'\n{block}END")
        elif kind == "yaml":
            lines.append(f"cat >pion.yaml <<'END'\n{block}END")
        else:
            assert kind == "latex", f"{page} has a block of {kind}"
            document = f"\\documentclass{{article}}\\begin{{document}}\n{block}\\end{{document}}"
            lines.append(f"pdflatex -halt-on-error >/dev/null <<'END'\n{document}\nEND")
    return "\n".join(lines)


def run_page(page: str) -> None:
    """In a stand-in for the checkout, so that the real one stays clean."""
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name, "checkout")).mkdir()
        shutil.copytree(ROOT / "config", folder / "config")
        (folder / ".venv").symlink_to(ROOT / ".venv")
        (folder / "run").write_text('#!/bin/sh\nexec "$CHECKOUT/run" "$@"\n')
        (folder / "run").chmod(0o755)
        command = ["env", f"CHECKOUT={ROOT}", "bash", "-c", script_of(page)]
        subprocess.run(command, cwd=folder, check=True)


def changed_claims() -> set[tuple[str, ...]]:
    """Those whose verdict is not that of docs/paper.md."""
    with (ROOT / "results/paper/claims.csv").open(encoding="utf-8", newline="") as file:
        _, *found = ((row[0], row[1], row[-1]) for row in csv.reader(file))
    table = (ROOT / "docs/paper.md").read_text(encoding="utf-8").partition("## Its claims")[2]
    rows = (line.replace("**", "")[2:-2].split(" | ") for line in table.splitlines())
    stated = {(row[0], row[1], row[-1]) for row in rows if len(row) == 5 and row[0].isdecimal()}
    return stated ^ set(found)


if __name__ == "__main__":
    if changed := changed_claims():
        sys.exit(f"These claims differ between the run and docs/paper.md: {sorted(changed)}")
    for page in ("README.md", "docs/tutorial.md"):
        run_page(page)
