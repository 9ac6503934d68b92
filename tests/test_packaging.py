"""pyproject.toml names all that the package imports, with bounds that CI can pin."""

import ast
import re
import sys
import tomllib
from importlib.metadata import metadata
from pathlib import Path

import acoular_loeve as al

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
#: What users install, without the extras for working on the package.
REQUIREMENTS = PROJECT["dependencies"] + [
    requirement
    for extra, requirements in PROJECT["optional-dependencies"].items()
    for requirement in requirements
    if extra not in ("dev", "docs", "test") and not requirement.startswith(PROJECT["name"])
]


def imported():
    for file in (ROOT / "acoular_loeve").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


def test_every_import_is_declared():
    declared = {re.match(r"[\w-]+", text)[0].lower().replace("-", "_") for text in REQUIREMENTS}
    assert {"beautifulsoup4", "pillow"} <= declared
    declared |= {"bs4", "PIL"}
    assert set(imported()) - sys.stdlib_module_names - declared == {"acoular_loeve"}


def test_every_requirement_has_a_lower_bound():
    assert [text for text in REQUIREMENTS if not re.fullmatch(r"[\w-]+>=[\d.]+", text)] == []


def test_the_citation_has_this_version():
    assert f"\nversion: {al.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_readme_of_an_index_links_to_no_file():
    description = metadata(PROJECT["name"])["Description"]
    assert description.startswith("# acoular_loeve")
    assert re.findall(r"\]\((?!https://).*", description) == []
