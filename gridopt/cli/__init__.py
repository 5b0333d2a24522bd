"""The `gridopt` command. Each subcommand imports what it needs, so that `--help` does not load the solver stack."""

import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from gridopt import bundled
from gridopt.cli.interrupts import end_on_second_interrupt
from gridopt.cli.progress import showing_progress
from gridopt.cli.start import import_for_good, import_xarray_without_dask
from gridopt.engine import collect_rarely
from gridopt.errors import OUT_OF_MEMORY, InputError, NoSolutionError, is_out_of_memory
from gridopt.io.atomic import require_apart, require_writable

NO_SOLUTION, BAD_INPUT = 1, 2

Source = Annotated[str, typer.Argument(metavar="NETWORK", help="A bundled name, a path, or a result.")]
ResultFile = Annotated[Path, typer.Argument(help="A result file.")]
Extendable = Annotated[str, typer.Option(help='Fix extendable capacities at their "given" or "optimised" values.')]

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


@contextmanager
def _as_command() -> Iterator[None]:
    """Show progress, and turn the failures that users meet into a message and an exit code."""
    try:
        with showing_progress():
            import_xarray_without_dask()
            yield
    except (Exception, KeyboardInterrupt) as error:
        if is_out_of_memory(error):
            message, code = OUT_OF_MEMORY, NO_SOLUTION
        elif isinstance(error, InputError | OSError):
            message, code = str(error), BAD_INPUT
        elif isinstance(error, NoSolutionError | KeyboardInterrupt):
            message, code = str(error) or "Interrupted.", NO_SOLUTION
        else:
            raise
        print(message, file=sys.stderr)
        raise typer.Exit(code) from None


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gridopt {version('gridopt')}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Which power-flow controller, on which line, operated how, and what does it save?

    Exit codes: 0 solved; 1 no solution, or a failed check; 2 bad input.
    """


@app.command()
def run(
    study: Annotated[str, typer.Argument(help="A TOML file, a bundled study's name, or a result to run again.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The result file. [default: STUDY.nc here]")
    ] = None,
    overrides: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a key, such as devices.0.count=5.")
    ] = None,
    workers: Annotated[int | None, typer.Option(help="Processes on this machine. [default: one for each core]")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A dask scheduler to run on instead.")
    ] = None,
) -> None:
    """Solve a study and write its result. Ctrl-C keeps the best solution so far, or a sweep's finished points."""
    with _as_command(), ExitStack() as stack:
        from gridopt.study import read_study

        parsed = read_study(study, [*(overrides or ()), *([] if workers is None else [f"workers={workers}"])])
        output = output or Path(f"{parsed.path.stem}.nc")
        if scheduler and workers is not None:
            raise InputError("--workers counts processes on this machine, and --scheduler uses a cluster's. Give one.")
        if scheduler:
            from gridopt.engine.cluster import remote_client

            parsed.keys.pop("workers", None)
            stack.enter_context(remote_client(scheduler))
        import_for_good(parsed.keys.get("problem"))
        result = parsed.run(output)
    print(f"{result}\n\nWritten to {output}")


@app.command()
def check(
    result: ResultFile,
    ac: Annotated[bool, typer.Option("--ac", help="Also run a DC result through the AC power flow.")] = False,
    ac_opf: Annotated[
        bool, typer.Option("--ac-opf", help="Also optimise a DC result on AC, and give what is left of its saving.")
    ] = False,
    samples: Annotated[
        int | None, typer.Option(help="With --ac-opf: the draws from a long horizon. [default: 200]")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="With --ac-opf: a file for the AC result.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="With --ac-opf: processes on this machine. [default: as in the study]")
    ] = None,
) -> None:
    """Recompute a result's physics, limits and cost, and list each violation."""
    with _as_command():
        from gridopt.results import Result, read_result

        if not ac_opf and (samples is not None or output or workers):
            raise InputError("--samples, --output and --workers belong to --ac-opf. Add that, or leave them out.")
        read = read_result(result)
        if ac_opf and not isinstance(read, Result):
            raise InputError("--ac-opf takes one result, not a sweep. In Python, use sweep.point(...).on_ac().")
        if output:
            require_apart(output, result)
            require_writable(output)
        report = read.check(ac=ac)
        text, holds = str(report), report.ok
        if ac_opf and (ac or holds):
            on_ac = read.on_ac(workers=workers, **({} if samples is None else {"samples": samples}))
            text, holds = f"{text}\n\n{on_ac}", holds and bool(on_ac.data.hourly_cost.notnull().all())
            if output:
                on_ac.to_netcdf(output)
                text += f"\n\nWritten to {output}"
    print(text)
    raise typer.Exit(0 if holds else NO_SOLUTION)


@app.command()
def report(
    result: ResultFile,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The page. [default: RESULT.html here]")] = None,
    ac: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="What check --ac-opf -o wrote, for the losses and the AC saving."),
    ] = None,
) -> None:
    """Write a result as one HTML page: the decision, before and after, figures, the check and the study."""
    with _as_command():
        from gridopt.results import Result, read_result

        read, output = read_result(result), output or Path(f"{result.stem}.html")
        require_apart(output, result)
        if ac is None:
            verdict = read.to_html(output)
        elif isinstance(read, Result) and isinstance(on_ac := read_result(ac), Result):
            require_apart(output, ac)
            verdict = read.to_html(output, on_ac=on_ac)
        else:
            raise InputError("--ac joins two results, and takes no sweep. Leave it out.")
    print(f"Written to {output}" if verdict.ok else f"{verdict}\n\nWritten to {output}")
    raise typer.Exit(0 if verdict.ok else NO_SOLUTION)


@app.command()
def export(result: ResultFile, folder: Annotated[Path, typer.Argument(help="A new folder.")]) -> None:
    """Write a result's variables as tidy CSV tables."""
    with _as_command():
        from gridopt.results import read_result

        read_result(result).to_csv(folder)
    print(f"Written to {folder}")


@app.command()
def info(source: Source, extendable: Extendable = "refuse") -> None:
    """Validate a network and describe it. Of a result file, describe the result too."""
    with _as_command():
        from gridopt.results import read_network_or_result

        network, result = read_network_or_result(source, extendable=extendable)
        text = f"{network}\n\n{result}" if result else str(network)
    print(text)


@app.command()
def convert(
    source: Source,
    output: Annotated[Path, typer.Argument(help="PyPSA's .nc, MATPOWER's .m, or a new folder for CSV tables.")],
    time: Annotated[
        str | None, typer.Option(help="Only this snapshot; of a result, with its dispatch and settings.")
    ] = None,
    scenario: Annotated[str | None, typer.Option(help="Only this scenario, in the same way.")] = None,
    extendable: Extendable = "refuse",
    costs: Annotated[Path | None, typer.Option(help="A CSV file of the generators' costs.")] = None,
) -> None:
    """Write a network in another format, and say what that cannot hold."""
    with _as_command():
        from gridopt.io.networks import write_network
        from gridopt.io.selection import selected
        from gridopt.network.network import Network
        from gridopt.results import Result, read_network_or_result

        network, result = read_network_or_result(source, extendable=extendable, costs=costs)
        require_apart(output, Path(source))
        if time is not None or scenario is not None:
            network = (
                result.solved_network(time, scenario)
                if isinstance(result, Result)
                else Network(selected(network.data, time, scenario))
            )
        write_network(network, output)
    print(f"Written to {output}")


@app.command("list")
def list_bundled() -> None:
    """List the bundled cases and studies."""
    for title, paths in (("Cases", bundled.cases()), ("Studies", bundled.studies())):
        print(title, *(f"  {name:<20}{bundled.description(path)}" for name, path in paths.items()), sep="\n")


@app.command()
def copy(
    study: Annotated[str, typer.Argument(help="A bundled study's name.")],
    output: Annotated[Path | None, typer.Argument(help="A new file. [default: STUDY.toml here]")] = None,
) -> None:
    """Copy a bundled study out, with every other key of its problem as a comment."""
    with _as_command():
        from gridopt.study.template import write_template

        write_template(study, output := output or Path(f"{study}.toml"))
    print(f"Written to {output}")


def main() -> None:
    collect_rarely()
    end_on_second_interrupt(NO_SOLUTION)
    atexit.register(gc.freeze)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a user's names must not crash a legacy console
    app(prog_name="gridopt")
