"""The kernels' machine code on disk follows the files that they import."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from commands import python

import acoular_loeve as al
from acoular_loeve._maths.numerics import simd
from acoular_loeve._maths.numerics.jit import kernel

FILES = {
    "constants.py": "GAIN = 1.0\n",
    "inner.py": """
from ._maths.numerics.jit import inline
from .constants import (
    GAIN,
)
@inline
def scaled(x): return GAIN * x
""",
    "outer.py": """
from acoular_loeve import inner
from acoular_loeve._maths.numerics.jit import kernel
@kernel
def run(x): return inner.scaled(x)
""",
    "unrelated.py": """
from acoular_loeve._maths.numerics.jit import kernel
@kernel
def run(x): return x
""",
}
SCRIPT = """
from acoular_loeve import outer, unrelated
from acoular_loeve._base.source_files import PACKAGE_DIGEST
print(outer.run(3.0), unrelated.run(3.0), len(unrelated.run.stats.cache_hits), PACKAGE_DIGEST)
"""


@pytest.mark.slow
def test_only_the_kernels_that_import_a_changed_file_are_compiled_again(tmp_path):
    package = tmp_path / "acoular_loeve"
    shutil.copytree(Path(al.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for name, text in {**FILES, "__init__.py": ""}.items():
        (package / name).write_text(text)

    def run():
        environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
        command = [sys.executable, "-c", SCRIPT]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    *before, first_digest = run()
    (package / "constants.py").write_text("GAIN = 20.0\n")
    *after, second_digest = run()
    assert (before, after) == (["3.0", "3.0", "0"], ["60.0", "3.0", "1"])
    assert first_digest != second_digest


@pytest.mark.long
def test_a_damaged_kernel_is_compiled_again(tmp_path):
    (tmp_path / "own.py").write_text(FILES["unrelated.py"])
    script = "import own; print(own.run(3.0), len(own.run.stats.cache_hits))"

    def run():
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
        return python("-c", script, cwd=tmp_path, env=environment)

    assert run().stdout == "3.0 0\n"
    (index,), (code,) = (list(tmp_path.rglob(f"*.{suffix}")) for suffix in ("nbi", "nbc"))
    data = code.read_bytes()
    for file, damaged in (index, b""), (code, data[:500] + bytes(100) + data[600:]):
        file.write_bytes(damaged)
        assert run().stdout == "3.0 0\n"
    assert run().stdout == "3.0 1\n"


def test_a_kernel_that_cannot_run_uncompiled_names_numbas_switch(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    assert kernel(lambda x: 2 * x)(3) == 6
    with pytest.raises(ValueError, match="Unset NUMBA_DISABLE_JIT"):
        kernel(lambda: simd.load(None, 0))()
