"""The Python package on data in memory, beside the command and the other Python libraries."""

import json
from statistics import median
from typing import Any

from bench.corpora import debian
from bench.harness import Bench
from bench.measure import Argument, measure_module

RIVALS = ("rensa", "fastsketch", "gaoya")


def run(bench: Bench) -> None:
    report, blocks, kernel = bench.report, debian.blocks(bench.data), debian.kernel(bench.data)
    report.targets()
    turns = [
        (_call("frame", blocks), bench.nearjoin("join", blocks, repeats=1))
        for _ in range(bench.repeats)
    ]
    what = f"`join` on {blocks.name} in a Polars frame / the command on the file"
    ours = median(call["seconds"] for call, _ in turns)
    report.at_most(what, ours, median(command.seconds for _, command in turns), 1)
    added = max(call["added_mib"] for call, _ in turns)
    peak = max(command.peak_mib for _, command in turns)
    report.at_most(f"{what}: memory added / peak", added, peak, 1.2, "MiB")
    report.at_most(
        "a call on 100 texts / 5 ms", 1e3 * _call("small", blocks)["seconds"], 5, 1, "ms"
    )

    ours = median(_call("nearjoin", kernel)["seconds"] for _ in range(bench.repeats))
    for rival in RIVALS:
        if rival in bench.peers:
            what = f"a list of the texts of {kernel.name}: {rival} / nearjoin"
            report.at_least(what, _call(rival, kernel)["seconds"], ours, 20)


def _call(*args: Argument) -> Any:
    return json.loads(measure_module("bench.python_calls", *args).stdout.splitlines()[-1])
