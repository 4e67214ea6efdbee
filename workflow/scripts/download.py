"""Fetch an ensemble's data into results/.downloads."""

from hlt.config.settings import DataSettings
from hlt.correlator.pieces import fetch_if_remote
from hlt.runner.script import Task, run_script
from hlt.storage.files import write_file


def main(task: Task[DataSettings]) -> None:
    paths = [fetch_if_remote(source, task.downloads).path[0] for source in task.settings.data.files]
    write_file(task.folder / ".downloaded", "\n".join(paths))


if __name__ == "__main__":
    run_script(main, DataSettings.parse)
