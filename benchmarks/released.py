"""The last release, taken from git history and built as this installation is, to measure beside."""

import ast
import io
import shutil
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from streamfit.runtime.build import compiled

COMMIT = "d2415bf"


@contextmanager
def build() -> Iterator[str]:
    """Give a directory to put in PYTHONPATH. Compiling takes a minute or two."""
    command = ["git", "-C", Path(__file__).parents[1], "archive", COMMIT, "streamfit", "deploy"]
    archive = subprocess.run(command, stdout=subprocess.PIPE)
    if archive.returncode:
        raise SystemExit(f"this benchmark needs a clone whose history has {COMMIT}")
    with TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        if compiled():
            compile_in_place(Path(folder))
        yield folder


def compile_in_place(tree: Path) -> None:
    """Compile a source tree by the recipe in its own build hook, without building a wheel."""
    hook = ast.parse((tree / "deploy" / "compile.py").read_text())
    hook.body = [statement for statement in hook.body if isinstance(statement, ast.Assign)]
    recipe: dict[str, str] = {}
    exec(compile(hook, "compile.py", "exec"), recipe)
    with TemporaryDirectory() as work:
        shutil.copytree(tree / "streamfit", Path(work, "streamfit"))
        Path(work, "streamfit", "__init__.py").write_text("")
        Path(work, "setup.py").write_text(recipe["SETUP"])
        command = [sys.executable, "setup.py", "--quiet", "build_ext", "--build-lib", tree]
        subprocess.run(command, cwd=work, check=True, stdout=subprocess.DEVNULL)
