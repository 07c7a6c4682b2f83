"""Run the benchmarks on one thread: ``python -m tests.benchmarks [NAME ...]``."""

import importlib
import os
import sys
from pathlib import Path


def main(names):
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    known = [
        p.stem.removeprefix("bench_") for p in sorted(Path(__file__).parent.glob("bench_*.py"))
    ]
    if unknown := sorted(set(names) - set(known)):
        sys.exit(f"no benchmark called {', '.join(unknown)}; choose from {', '.join(known)}")
    figures = []
    for name in names or known:
        print(f"== {name}", flush=True)
        figures += importlib.import_module(f"tests.benchmarks.bench_{name}").run()
    print("\n| figure | measured | at most | met | detail |\n|---|--:|--:|---|---|")
    for f in figures:
        target, met = ("", "") if f.target is None else (f"{f.target:g}", "yes" if f.met else "NO")
        print(f"| {f.name} | {f.measured:.3g} | {target} | {met} | {f.detail} |")


if __name__ == "__main__":
    main(sys.argv[1:])
