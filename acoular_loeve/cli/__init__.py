"""The command ``acoular-loeve``.

`options` and `values` turn the arguments into settings without importing Acoular, and
`settings_table` adds those of each recording. `commands`, `report` and `demo`, with its
`locomotive`, do the work, as does `what_if` with its `what_if_options`. `paths` expands patterns,
`ranking` lists the sources, and `messages` and `interrupts` say how it ended.
"""

import codecs
import io
import sys
import traceback
import warnings
from collections.abc import Sequence

from . import interrupts

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with the given arguments, or those of the process, and return its status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        codecs.register_error("loeve", _spelled_out)
        sys.stdout.reconfigure(errors="loeve")
    with interrupts.Watch(owns_process=argv is None) as watch:
        status = _run(sys.argv[1:] if argv is None else argv)
    return interrupts.STATUS if watch.interrupted else status


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    """Replace what the output's encoding lacks. Windows' has no signs for bounds."""
    text, end = codecs.backslashreplace_errors(error)
    return str(text).replace(r"\u2264", "<=").replace(r"\u2265", ">="), end


def _run(arguments: Sequence[str]) -> int:
    """Run the subcommand, print its warnings and any error, and return the exit status."""
    # Each import comes as late as it can: Ctrl-C is watched for by now, and Acoular takes seconds.
    from .messages import describe, say, stages_printed
    from .options import UsageError, parse

    verbose = False
    try:
        options = parse(arguments)
        verbose = options.verbose
        with warnings.catch_warnings(), stages_printed():
            warnings.simplefilter("default", UserWarning)
            # Those of NumPy and Pillow name neither a cause nor a remedy.
            warnings.simplefilter("default" if verbose else "ignore", RuntimeWarning)
            warnings.filterwarnings("ignore", "Glyph .* missing")  # from a recording's name
            warnings.showwarning = lambda message, *_, **__: say("warning", str(message))
            from .commands import COMMANDS

            return COMMANDS[options.command](options)
    except UsageError as error:
        say("error", str(error))
        return 2
    except Exception as error:
        if verbose:
            traceback.print_exc()
        say("error", describe(error, verbose))
        return 1
