"""What reaches the terminal: results on standard output, and all else on standard error."""

import contextlib
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import click

import chaosrecon as cr

from .interrupts import interruptible

if TYPE_CHECKING:
    from chaosrecon.errors import DivergenceError, InputError


# These start escape sequences, or reverse the direction of text.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def harmless(text: "str | InputError") -> str:
    """One line, with its control characters spelled out and not obeyed."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], str(text))


def say(*lines: str) -> None:
    for line in lines:
        click.echo(harmless(line))


def tell(line: str) -> None:
    # A progress bar may be on the line.
    click.echo("\r\x1b[K" * sys.stderr.isatty() + harmless(line), err=True)


def table(rows: Sequence[Sequence[str]], align: str) -> list[str]:
    """Lines of padded cells; `align` has < or > for each column."""
    cells = [[harmless(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    padded = (zip(row, align, widths, strict=True) for row in cells)
    return ["  ".join(f"{c:{side}{width}}" for c, side, width in row).rstrip() for row in padded]


def warned() -> list[str]:
    """The warnings of this command so far."""
    return list(click.get_current_context().meta.get("warnings", ()))


def on_interrupt(advice: str) -> None:
    """Set what Ctrl-C says about the work so far."""
    click.get_current_context().meta["advice"] = advice


class Mistake(click.ClickException):
    """A user's mistake: its cause and its remedy, with no traceback."""

    def __init__(self, message: "str | InputError | DivergenceError", exit_code: int = 1) -> None:
        super().__init__(harmless(message))
        self.exit_code = exit_code  # type: ignore[misc]


class Commands(click.Group):
    """Turns the library's errors and warnings into plain lines, for every command."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> object:
        for stream in (sys.stdout, sys.stderr):
            # Greek letters must not be fatal in an ASCII or a Windows locale.
            with contextlib.suppress(AttributeError, ValueError):
                stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
        try:
            with _plain_warnings(ctx.meta.setdefault("warnings", [])), interruptible():
                return super().invoke(ctx)
        except click.UsageError as error:
            where = (error.ctx or ctx).command_path
            message = " ".join(error.format_message().split()).rstrip(".")
            raise Mistake(
                f"{message}{'.' * (message[-1] not in '?)')} See {where} --help.", 2
            ) from None
        except cr.InputError as error:
            raise Mistake(error) from None
        except MemoryError:
            raise Mistake("Out of memory. Use a shorter T, a smaller k or less data.") from None
        except BrokenPipeError:
            raise
        except OSError as error:
            raise Mistake(f"{error}. Check the path and the free space.") from None
        except KeyboardInterrupt:
            tell(f"Interrupted. {ctx.meta.get('advice', '')}".strip())
            ctx.exit(130)


@contextlib.contextmanager
def _plain_warnings(seen: list[str]) -> Iterator[None]:
    def show(message: Warning | str, *_: object, **__: object) -> None:
        if (text := str(message)) not in seen:
            seen.append(text)
            tell(f"Warning: {text}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", cr.ChaosReconWarning)
        warnings.showwarning = show
        yield
