"""Runs the benchmarks that are named, or all of them."""

import argparse
import os
import platform
import re
from importlib import import_module
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for us and the peers alike

PARTS = (
    "accuracy",
    "ablation",
    "survey",
    "closed_loop",
    "advice",
    "robustness",
    "thesis",
    "constraints",
    "step",
    "flight",
    "node",
    "chain",
    "endurance",
)

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
parser.add_argument("--flights", type=Path, default=Path("../shared/flights"), help="the recorded flight folders")
parser.add_argument("--write", type=Path, metavar="PAGE", help="put each part's figures between its marks in this page")
arguments = parser.parse_args()
if unknown := set(arguments.parts) - set(PARTS):
    parser.error(f"no such part: {', '.join(unknown)}")

print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
for part in arguments.parts or PARTS:
    print(f"\n## {part}\n", flush=True)
    lines = []
    try:
        for line in import_module(f"benchmarks.{part}").run(arguments.flights):
            print(line, flush=True)
            lines.append(line)
    except (ModuleNotFoundError, FileNotFoundError) as error:
        print(f"Skipped: {error}")
        continue
    if arguments.write:
        before, _, after = re.split(
            rf"(?<=<!-- {part} -->)(.*?)(?=<!-- end -->)", arguments.write.read_text(), flags=re.S
        )
        arguments.write.write_text("\n".join([before, *lines, after]))
