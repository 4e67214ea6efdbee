"""The example configs: what each says of itself, and how it is run."""

import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

import click

from website.folders import EXAMPLE_RUNS, ROOT


@dataclass(frozen=True)
class Example:
    """A config with its title and description, and the folder that it runs in."""

    name: str
    config: Path
    title: str
    paragraphs: list[str]
    folder: Path

    @property
    def text(self) -> str:
        """This is the content of the config."""
        return self.config.read_text(encoding="utf-8")

    @property
    def downloads(self) -> bool:
        """This says whether the data come from a `url`, so that it cannot run offline."""
        return bool(re.search(r"\burl: ", self.text))

    @property
    def is_synthetic(self) -> bool:
        """This says whether the description calls the data synthetic."""
        return any("synthetic" in paragraph.lower() for paragraph in self.paragraphs)


def list_examples() -> list[Example]:
    """Return the default run, whose results are those of `./run`, and then config/examples/."""
    default = ROOT / "config/config.yaml"
    paragraphs = [*_read_opening_comment(default), "docs/paper.md goes through it."]
    examples = [Example("default", default, "A pion and two kaons", paragraphs, ROOT)]
    for config in sorted(ROOT.glob("config/examples/*.yaml")):
        if len(paragraphs := _read_opening_comment(config)) < 2:
            raise click.ClickException(
                f"{config} must open with a comment: a title, a line of # alone, and a description."
            )
        title, *description = paragraphs
        examples.append(
            Example(config.stem, config, title, description, EXAMPLE_RUNS / config.stem)
        )
    return examples


def _read_opening_comment(config: Path) -> list[str]:
    """Return the paragraphs of the comment at the top of a config, each as one line."""
    lines = config.read_text(encoding="utf-8").splitlines()
    comment = "\n".join(line[2:] for line in takewhile(lambda line: line[:1] == "#", lines))
    return [paragraph.replace("\n", " ") for paragraph in comment.split("\n\n")]


def run_examples(examples: list[Example], cores: int) -> None:
    """Bring the results up to date. Two examples run at a time, since each starts on one core."""
    with ThreadPoolExecutor(min(cores, 2)) as pool:
        for line in pool.map(lambda example: _run_example(example, cores), examples):
            click.echo(line)


def _run_example(example: Example, cores: int) -> str:
    """Run `hlt run`, which redoes only what has changed, and return a line with its time."""
    command = [sys.executable, "-m", "hlt", "run", str(example.config)]
    command += ["--directory", str(example.folder), "--cores", str(cores)]
    start = time.monotonic()
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=False)
    if done.returncode:
        raise click.ClickException(f"{example.config} failed:\n{done.stderr}{done.stdout}")
    return f"{example.config.relative_to(ROOT)!s:<40} {time.monotonic() - start:4.0f} s"
