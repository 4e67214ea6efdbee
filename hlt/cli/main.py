"""The `hlt` command. Heavy modules are imported by the subcommand that needs them."""

import json
import shlex
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hlt.boundaries import BOUNDARIES
from hlt.errors import HltError, collect_warnings, texts
from hlt.version import __version__

if TYPE_CHECKING:
    from hlt.config.sources import FileSource
    from hlt.diagnosis.survey import Survey
    from hlt.reading.raw import Raw


class _Commands(click.Group):
    """This group of commands shows an `HltError` as a message, without a traceback."""

    def invoke(self, context: click.Context) -> Any:
        try:
            return super().invoke(context)
        except HltError as error:
            raise click.ClickException(str(error)) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="hlt")
def main() -> None:
    """Smeared spectral densities from lattice correlators. Start with: hlt init FILE"""


@main.command(context_settings={"ignore_unknown_options": True, "help_option_names": ["--help"]})
@click.argument("config", type=click.Path(path_type=Path))
@click.argument("flags", nargs=-1, type=click.UNPROCESSED)
@click.option("--slurm", is_flag=True, help="Submit each ensemble as one SLURM job.")
@click.option("--account", help="The SLURM account.")
@click.option("--partition", help="The SLURM partition.")
def run(
    config: Path, flags: tuple[str, ...], slurm: bool, account: str | None, partition: str | None
) -> None:
    """Analyse the ensembles of CONFIG, into ./results/.

    Other FLAGS go to Snakemake: -n says what changed and what that redoes, -c 4 uses four cores,
    and --verbose shows all of its output.
    """
    from hlt.runner.launch import launch

    sys.exit(
        launch(config, list(flags), slurm, {"slurm_account": account, "slurm_partition": partition})
    )


def _add_file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the argument FILE, and the options that say how to read it."""
    for decorate in reversed(
        [
            click.argument("file"),
            click.option("--select", help="The tag, dataset or channel."),
            click.option("--index", help="Positions on further axes, as in 0,0 or :,:,0,0."),
            click.option("--column", help="Of long text with many columns: its number or heading."),
            click.option("--columns", help="Of long text: a name for each, as in px,t,re,im."),
            click.option("--may-differ", help="Attributes that may differ between the files."),
            click.option("--operators", help="Of a matrix, as in l,g. They fill {i} and {j}."),
            click.option("--format", "form", help="The format, if the content does not settle it."),
            click.option(
                "--transpose/--no-transpose", default=None, help="Whether time is the first axis."
            ),
            click.option(
                "--config-column/--no-config-column",
                default=None,
                help="Whether the first column holds configuration numbers.",
            ),
            click.option("--boundary", type=click.Choice(list(BOUNDARIES), case_sensitive=False)),
            click.option("--beta", type=float, help="β, for a fermion or a boson."),
            click.option("--noise", help="The error of each point of a mean, or auto."),
            click.option("--matsubara", is_flag=True, default=None, help="If at frequencies."),
            click.option("--time-extent", type=int, help="T, for data that are already folded."),
            click.option("--first-time", type=int, help="The slice in the first column."),
            click.option("--source-time", help="The source's slice, a file of them, or auto."),
            click.option("--direction", help="backward reads t as T − t."),
            click.option("--staggered", help="true, or partner for the oscillating states."),
            click.option("--resampled", help="bootstrap or jackknife, if the rows are samples."),
        ]
    ):
        command = decorate(command)
    return command


def _split_words(text: str | None) -> list[str] | None:
    """Return the words of an option such as `l,g` or `["l", "g"]`, or None if it is empty."""
    return [word.strip(" \"'") for word in text.strip("[] ").split(",")] if text else None


def _split_options(
    file: str, index: str | None, form: str | None, **others: Any
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the options that were given as two dicts: the keys of `data`, and an ensemble's."""
    from hlt.config.settings import PrepareSettings

    others |= {key: _split_words(others[key]) for key in ("operators", "columns", "may_differ")}
    positions = [int(word) if word.isdecimal() else word for word in _split_words(index) or ()]
    keys = {"path": file, "format": form, "index": positions or None, **others}
    given = {key: value for key, value in keys.items() if value is not None}
    flags = {key: given.pop(key) for key in list(given) if key in PrepareSettings.model_fields}
    return given, flags


def _survey(source: "FileSource", raw: "Raw", flags: dict[str, Any]) -> "Survey":
    """Return the survey of a lattice correlator, or of a Green's function on the whole line."""
    from hlt.diagnosis.line_survey import is_on_the_line, survey_line
    from hlt.diagnosis.survey import survey

    return survey_line(raw, flags) if is_on_the_line(raw, flags) else survey(source, raw, flags)


@main.command()
@_add_file_options
@click.option(
    "--figure", type=click.Path(path_type=Path), help="Draw what was read: a .png or .pdf."
)
def inspect(figure: Path | None, **options: Any) -> None:
    """Show what FILE holds. Quote a glob that names one file for each configuration.

    FILE may be text or CSV (rows, long, gvar, HiRep, MILC), Chroma's XML, .npy, .npz, HDF5,
    pyerrors' json.gz, or a Green's function of ACFlow, ALF, TRIQS or SmoQyDEAC.
    """
    from hlt.cli.presenting import describe_survey
    from hlt.config.sources import FileSource
    from hlt.reading import formats
    from hlt.reading.matrices import expand_entries
    from hlt.reading.raw import SelectionNeeded
    from hlt.reading.source import list_files, read_source

    def show(key: str, text: str) -> None:
        # A file's own names are shown, never obeyed: no control character reaches the terminal.
        printable = "".join(letter if letter.isprintable() else "?" for letter in text)
        click.echo(f"{key:<16} {printable}")

    if figure and figure.suffix.lower() not in (".png", ".pdf"):
        raise HltError(f"--figure takes a name that ends in .png or .pdf, not {figure}.")
    data, flags = _split_options(**options)
    source = FileSource.parse(data)
    for path in list_files(expand_entries(source)[0, 0] if source.has_pattern else source)[:1]:
        form = source.format or (
            "long" if source.column or source.columns else formats.detect_format(path)
        )
        show("format", form)
        entries = formats.entries(path, form)
        for position, entry in enumerate(entries[:200]):
            show("" if position else "holds", entry)
        if len(entries) > 200:
            show("", f"and {len(entries) - 200} more")
    raw, findings = None, None
    try:
        with collect_warnings() as warnings:
            findings = _survey(source, raw := read_source(source), flags)
        for key, text in describe_survey(findings):
            show(key, text)
    except SelectionNeeded as need:
        click.echo(
            f"Add {need.option} to see the shape, symmetry, autocorrelation and mass of one."
        )
    finally:
        for text in texts(warnings):
            show("warning", text)
        # A file that no reading explains is the one that most needs a look.
        if figure and raw:
            _draw_inspection(figure, raw, findings)
            show("figure", str(figure))


def _draw_inspection(path: Path, raw: "Raw", findings: "Survey | None") -> None:
    """Write the figure of what was read, as a PDF if the path ends so, and else as a PNG."""
    from hlt.plots.data import correlator_chart
    from hlt.plots.drawing import draw, use_style
    from hlt.plots.inspection import inspection_chart
    from hlt.plots.saving import as_pdf, as_png
    from hlt.storage.files import write_file

    with use_style("default", False):
        if findings and findings.correlator.line:
            figure = draw(correlator_chart(findings.correlator))
        else:
            figure = draw(inspection_chart(raw, findings.ground if findings else None))
        pdf = as_pdf(figure)
        write_file(path, pdf if path.suffix.lower() == ".pdf" else as_png(pdf))


@main.command()
@_add_file_options
@click.option("--output", "-o", default="config.yaml", show_default=True, help="Or - to print it.")
def init(output: str, **options: Any) -> None:
    """Write a commented config for FILE that runs as it is."""
    from hlt.cli.presenting import format_config
    from hlt.config.sources import FileSource
    from hlt.reading.raw import SelectionNeeded
    from hlt.reading.source import read_source
    from hlt.storage.files import write_file

    if output != "-" and Path(output).exists():
        raise HltError(f"{output} exists already. Name another file with --output.")
    data, flags = _split_options(**options)
    source = FileSource.parse(data)
    try:
        with collect_warnings() as warnings:
            findings = _survey(source, read_source(source), flags)
    except SelectionNeeded as need:
        raise HltError(f"{need} Here, that is {need.option}.") from None
    finally:
        for text in texts(warnings):
            click.echo(f"Warning: {text}", err=True)
    if output == "-":
        click.echo(format_config(findings, data, Path(output).parent.resolve()), nl=False)
        return
    write_file(Path(output), format_config(findings, data, Path(output).parent.resolve()))
    click.echo(f"Wrote {output}. Check it, then: hlt run {shlex.quote(output)}")


@main.command()
@click.argument("folder", type=click.Path(path_type=Path))
def example(folder: Path) -> None:
    """Copy the example configs and their data into a new FOLDER."""
    from hlt.installed import ROOT

    try:
        shutil.copytree(ROOT / "config", folder, copy_function=shutil.copyfile)
    except OSError as error:
        raise HltError(f"{folder} cannot be made: {error.strerror}. Name a new folder.") from None
    click.echo(f"Wrote {folder}. Now: cd {shlex.quote(str(folder))} && hlt run config.yaml")


@main.command()
@click.option("--schema", is_flag=True, help="Print the JSON schema of an ensemble instead.")
def keys(schema: bool) -> None:
    """List every key of a config, with its default."""
    from hlt.config.manual import write_reference_tables
    from hlt.config.settings import CorrelatorSettings

    click.echo(
        json.dumps(CorrelatorSettings.model_json_schema(), indent=1)
        if schema
        else write_reference_tables()
    )
