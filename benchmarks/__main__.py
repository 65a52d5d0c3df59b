"""Measure streamfit beside its peers, check that their answers agree, and print a table.

python -m benchmarks [SECTION ...]
"""

import os
import platform
import sys
from importlib import import_module

from streamfit.model import walk

SECTIONS = ("updates", "table1", "hard_cases", "throughput", "footprint", "files", "polling")
ON_REQUEST = ("outages",)
"""It takes ten minutes."""


def main() -> None:
    wanted = sys.argv[1:] or SECTIONS
    if not set(wanted) <= {*SECTIONS, *ON_REQUEST}:
        sys.exit(f"the sections are {', '.join([*SECTIONS, *ON_REQUEST])}")
    build = "pure Python" if walk.__file__.endswith(".py") else "compiled"
    machine = f"{platform.machine()}, {os.cpu_count()} cores"
    print(f"{build}; Python {platform.python_version()}; {machine}\n")
    print("| Work | streamfit | Against | Outcome |\n|---|---|---|---|")
    for section in wanted:
        for row in import_module(f"benchmarks.{section}").rows():
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
