"""Write the tables of docs/validation.md.

Each line of that page that reads "From `python SCRIPT ARGUMENTS`:" is run, and the tables that the
script prints replace those below the line. All of them take about two hours. Run those that measure
a time on an idle machine.
"""

import argparse
import re
import shlex
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
#: A command's line, and the tables that follow it.
BLOCK = re.compile(r"^(From `python (.+)`:\n)(?:\n?\|.*\n)*", re.MULTILINE)


def tables_of(command: str, work: Path) -> str:
    """Run a script in the folder `work`, and return its tables, each after an empty line."""
    script, *arguments = shlex.split(command)
    words = [sys.executable, "-X", "utf8", FOLDER / script, *arguments]
    text = subprocess.check_output(words, cwd=work, encoding="utf-8")
    print(text, flush=True)
    rows = "".join(re.findall(r"^\|.*\n", text, re.MULTILINE))
    return re.sub(r"^(?=.*\n\|---)", "\n", rows, flags=re.MULTILINE)


def write(page: Path, command: str, tables: str) -> None:
    """Put `tables` below the line of a `command`, in place of those that are there."""

    def replaced(block: re.Match) -> str:
        return block[1] + tables if block[2] == command else block[0]

    page.write_text(BLOCK.sub(replaced, page.read_text("utf-8")), "utf-8")


def main() -> None:
    """Run the commands that match the pattern."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="such as 'trains|road'")
    parser.add_argument("--page", type=Path, default=FOLDER.parents[1] / "docs" / "validation.md")
    parser.add_argument("--work", type=Path, default=Path("cache"), help="where the scripts run")
    options = parser.parse_args()
    (options.work / "kept").mkdir(parents=True, exist_ok=True)
    for _, command in BLOCK.findall(options.page.read_text("utf-8")):
        if re.search(options.pattern, command):
            write(options.page, command, tables_of(command, options.work))


if __name__ == "__main__":
    main()
