"""--quiet and --json, for scripts. Both silence what is meant for people, but never a warning."""

import json
import os
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from functools import wraps
from typing import Any

import click

from tokeneq.errors import InputError, TokeneqError

_SUMMARY, _SILENT = "tokeneq.summary", "tokeneq.silent"

as_json = click.option(
    "--json", "as_json", is_flag=True, help="Print the summary as JSON, and nothing else."
)


def is_silent() -> bool:
    return bool(click.get_current_context().meta.get(_SILENT))


def report(summary: Mapping[str, Any]) -> None:
    """What --json prints when the command ends, unless a later report takes its place."""
    click.get_current_context().meta[_SUMMARY] = summary


def for_scripts(command: click.Command) -> click.Command:
    """Gives a command --quiet, and carries out its --json if it has one."""
    work = command.callback
    assert work is not None

    @wraps(work)
    def run(*, quiet: bool, as_json: bool = False, **given: Any) -> Any:
        meta = click.get_current_context().meta
        meta[_SILENT] = quiet or as_json
        with ExitStack() as stack:
            if as_json:
                stack.enter_context(_printing_summary(meta))
            if quiet or as_json:
                stack.enter_context(_silenced(progress=quiet and not given.get("log")))
            return work(**given)

    hint = "Print only errors, and notes on the input."
    command.params.append(click.Option(["--quiet", "-q"], is_flag=True, help=hint))
    command.callback = run
    return command


@contextmanager
def _silenced(progress: bool) -> Iterator[None]:
    stderr, show = sys.stderr, warnings.showwarning

    def show_all_the_same(*about: Any, **more: Any) -> None:
        with redirect_stderr(stderr):
            show(*about, **more)

    with (
        open(os.devnull, "w", encoding="utf-8", errors="replace") as nowhere,  # noqa: PTH123
        redirect_stdout(nowhere),
        redirect_stderr(nowhere if progress else stderr),
        warnings.catch_warnings(),
    ):
        warnings.showwarning = show_all_the_same
        yield


@contextmanager
def _printing_summary(meta: dict[str, Any]) -> Iterator[None]:
    from tokeneq.io.results.folder import FORMAT_VERSION

    try:
        yield
    except TokeneqError as error:
        earlier = meta.get(_SUMMARY)
        failure = {"format_version": FORMAT_VERSION, "status": error.status, "message": str(error)}
        if isinstance(
            error, InputError
        ):  # a folder that cannot be written must not lose the answer
            failure |= {"faults": error.faults} | ({"result": earlier} if earlier else {})
        meta[_SUMMARY] = (
            failure if isinstance(error, InputError) else {**(earlier or {}), **failure}
        )
        raise
    finally:
        if _SUMMARY in meta:  # in ASCII, so that no name can upset a terminal or a pipe
            click.echo(json.dumps(meta[_SUMMARY], indent=2, allow_nan=False, default=float))
