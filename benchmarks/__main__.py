"""`python -m benchmarks [NAME ...]`: run all the benchmarks, or those named, and print a Markdown table."""

import sys
from importlib import import_module

NAMES = (
    "replay",
    "rescoring",
    "backlog",
    "latency",
    "serve",
    "replay_once",
    "features",
    "challengers",
    "charts",
    "monitor_year",
    "decode",
    "memory",
    "review",
    "results",
    "fill",
    "fleet",
    "streaming",
    "peers",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"no benchmark {', '.join(unknown)}; there are: {', '.join(NAMES)}")
    print("| Work | Measured | Target |\n| --- | --- | --- |")
    for name in sys.argv[1:] or NAMES:
        for work, figure, target in import_module(f"benchmarks.{name}").run():
            print(f"| {work} | {figure:,.2f} | {target} |", flush=True)
