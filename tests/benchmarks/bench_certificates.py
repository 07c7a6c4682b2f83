"""What a certificate costs, on the listed cases, in processor seconds summed over all of them.

Checking is ``dcopt.verify`` of the saved file against a problem built afresh, reading included,
and is compared with the solve that wrote the file. Recording compares a solve that keeps its
proof with one that does not, which visits the same nodes; writing adds the JSON and the file.
Each time is the least of two runs.
"""

import tempfile
from functools import partial
from pathlib import Path

import dcopt
from tests.benchmarks.harness import Figure, timed
from tests.cases.dc_problems import CASES


def solve_and_save(problem, path):
    dcopt.solve_global(problem).certificate.save(path)


def run():
    dcopt.solve_global(CASES["joki_1"].build())
    rows, size, rejected = {}, 0, []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "proof.json"
        for name, case in CASES.items():
            problem = case.build()
            bare, _ = timed(partial(dcopt.solve_global, problem, certificate=False), 2)
            recorded, _ = timed(partial(dcopt.solve_global, problem), 2)
            saved, _ = timed(partial(solve_and_save, problem, path), 2)
            checked, check = timed(partial(dcopt.verify, case.build(), path), 2)
            rows[name] = bare, recorded, saved, checked
            size = max(size, path.stat().st_size)
            rejected += [name] * (not check.valid)
    bare, recorded, saved, checked = map(sum, zip(*rows.values(), strict=True))
    worst = max(rows, key=lambda name: rows[name][3] / rows[name][1])
    return [
        Figure("checking / solving", checked / recorded, 5, f"{checked:.2f} s, {recorded:.2f} s"),
        Figure("checking / solving, worst case", rows[worst][3] / rows[worst][1], 5, worst),
        Figure("solving with a proof / without", recorded / bare, 1.25),
        Figure("solving and saving a proof / without", saved / bare, 1.25),
        Figure("largest certificate, MB", size / 1e6),
        Figure("certificates rejected", len(rejected), 0, ", ".join(rejected)),
    ]
