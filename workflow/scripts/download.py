"""Fetch an ensemble's data into results/.downloads."""

from hlt.config.settings import DataSettings
from hlt.correlator.sums import on_disk
from hlt.runner.script import Step, run_step
from hlt.storage.files import write_file


def main(step: Step[DataSettings]) -> None:
    paths = [on_disk(source, step.downloads).path[0] for source in step.settings.data.files]
    write_file(step.folder / ".downloaded", "\n".join(paths))


if __name__ == "__main__":
    run_step(main, DataSettings)
