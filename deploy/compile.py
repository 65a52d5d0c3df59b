"""A build hook that compiles the hot modules with mypyc. Without a C compiler they stay Python.

The results are the same either way, bit for bit. PURE_PYTHON=1 skips the attempt, and so does an
editable install, where a compiled module would hide later edits to its source.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from tempfile import TemporaryDirectory

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

MODULES = [
    *(f"streamfit/model/{name}.py" for name in ("forecast", "funnel", "line", "path", "prices")),
    *(f"streamfit/model/{name}.py" for name in ("potentials", "rank", "scale", "volatility")),
    *(f"streamfit/model/{name}.py" for name in ("walk", "window")),
    *(f"streamfit/engine/{name}.py" for name in ("bar", "tick")),
    *(f"streamfit/engine/series/{name}.py" for name in ("figures", "flaw_finder", "ledger")),
    *(f"streamfit/engine/series/{name}.py" for name in ("result_columns", "series", "tail")),
    "streamfit/engine/series/splits.py",
]

# Fused multiply-adds would round differently from Python. With semantic interposition, no call
# between our own functions could be inlined. A PLT would add a jump to each call into Python.
SETUP = f"""
from mypyc.build import mypycify
from setuptools import setup

options = ["--ignore-missing-imports", "--follow-imports=silent", "--config-file="]
extensions = mypycify(
    options + {MODULES}, opt_level="2", debug_level="0", group_name="streamfit.hot"
)
for extension in extensions:
    if "-O2" in extension.extra_compile_args:
        flags = ["-ffp-contract=off", "-fno-semantic-interposition", "-fno-plt"]
        extension.extra_compile_args = [*extension.extra_compile_args, *flags]
setup(name="streamfit", packages=[], ext_modules=extensions)
"""


class Compile(BuildHookInterface):
    def initialize(self, version, build_data):
        if version == "editable" or os.environ.get("PURE_PYTHON"):
            return
        self._work = TemporaryDirectory()
        work = Path(self._work.name)
        shutil.copytree(Path(self.root, "streamfit"), work / "streamfit")
        (work / "streamfit" / "__init__.py").write_text("")  # or mypy would read the whole library
        (work / "setup.py").write_text(SETUP)
        command = [sys.executable, "setup.py", "build_ext", "--build-lib", "compiled"]
        done = subprocess.run(command, cwd=work, capture_output=True, text=True)
        if done.returncode:
            cause = (done.stdout + done.stderr)[-2000:]
            self.app.display_warning(f"Building without compiled modules, because of:\n{cause}")
            return
        for file in (work / "compiled").rglob("*" + sysconfig.get_config_var("EXT_SUFFIX")):
            build_data["force_include"][str(file)] = file.relative_to(work / "compiled").as_posix()
        build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version, build_data, artifact_path):
        if hasattr(self, "_work"):
            self._work.cleanup()
