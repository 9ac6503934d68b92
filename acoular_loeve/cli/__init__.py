"""The command ``acoular-loeve``."""

import io
import sys
import warnings
from collections.abc import Sequence

from .commands import campaign, map_one
from .demo import demo
from .messages import describe, say
from .options import UsageError, parse

__all__ = ["main"]

_COMMANDS = {"demo": demo, "map": map_one, "campaign": campaign}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with the given arguments, or those of the process, and return its status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        options = parse(sys.argv[1:] if argv is None else argv)
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.filterwarnings("ignore", "Glyph .* missing")  # from a recording's name
            warnings.showwarning = lambda message, *_, **__: say("warning", str(message))
            return _COMMANDS[options.command](options)
    except UsageError as error:
        say("error", str(error))
        return 2
    except KeyboardInterrupt:
        say("error", "Interrupted.")
        return 130
    except Exception as error:
        say("error", describe(error))
        return 1
