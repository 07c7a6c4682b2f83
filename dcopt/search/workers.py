"""A long search on several processes, in rounds, so that the same seed gives the same run."""

from __future__ import annotations

import math
import time
from dataclasses import replace

import numpy as np
from flint import ctx

from dcopt.proof.arithmetic import PRECISION
from dcopt.search.spatial import Region, Spatial
from dcopt.search.tree import Incumbent, Limits, Node, Tree
from dcopt.status import Status

ALONE = 1000  # nodes before the processes start, which takes a second or two
_ROUND = 400  # nodes for each process in one round
_HANDED = 100  # open nodes for each process in one round

Outline = list[tuple[Node[Region], int]]  # depth first: each node alone, and its children's count


def _light(node: Node[Region]) -> Node[Region]:
    """A copy that can be sent: without its children, and without the model's cuts and basis."""
    region = node.region and replace(node.region, cuts=[], drawn=None, basis=None)
    return replace(node, region=region, children=())


def _outline(node: Node[Region]) -> Outline:
    listed, waiting = [], [node]
    while waiting:
        node = waiting.pop()
        waiting += node.children[::-1]
        listed.append((_light(node), len(node.children)))
    return listed


def _rebuild(outline: Outline) -> Node[Region]:
    built: list[Node[Region]] = []
    for node, count in reversed(outline):
        node.children = tuple(built.pop() for _ in range(count))
        built.append(node)
    return built[0]


def _explore(
    strategy: Spatial, nodes: list[Node[Region]], limits: Limits
) -> tuple[list[Outline], Incumbent | None]:
    with ctx.workprec(PRECISION), np.errstate(all="ignore"):
        strategy.set_deadline(time.perf_counter() + limits.time)
        tree = Tree(strategy, Region(None), strategy.points.best)
        tree.release(1)
        for place, node in enumerate(nodes):
            node.index = -place  # apart from those of the nodes to come
            tree.graft(node, node)
        tree.run(limits)
    return [_outline(node) for node in nodes], strategy.points.best


def run_in_parallel(tree: Tree[Region], strategy: Spatial, limits: Limits, workers: int) -> Status:
    """Continue ``tree`` as ``tree.run(limits)`` would."""
    from joblib import Parallel, delayed

    start, seconds, last = time.perf_counter(), tree.seconds, tree.nodes + limits.nodes
    try:
        with Parallel(n_jobs=workers, max_nbytes=None) as pool:
            while (left := limits.time - (time.perf_counter() - start)) > 0:
                allowed = min(_ROUND, (last - tree.nodes) / workers)
                # One node here closes what has been overtaken, and reports the progress.
                status = tree.run(replace(limits, nodes=min(allowed * workers, 1), time=left))
                if status != Status.NODE_LIMIT or tree.nodes >= last:
                    return status
                if allowed < 2:
                    continue
                nodes = tree.release(_HANDED * workers, limits.open_nodes)
                shares = [nodes[k::workers] for k in range(workers)]
                crowded = tree.waiting >= limits.open_nodes
                own = Limits(
                    limits.gap, left, math.floor(allowed - 1), 0 if crowded else _ROUND * 9
                )
                tasks = (delayed(_explore)(strategy, list(map(_light, s)), own) for s in shares)
                for share, (outlines, best) in zip(shares, pool(tasks), strict=True):
                    if best is not None and best.value < tree.value:
                        tree.incumbent = strategy.points.best = best
                    for node, outline in zip(share, outlines, strict=True):
                        tree.graft(node, _rebuild(outline))
                strategy.nodes = tree.nodes
                strategy.points.postpone(tree.nodes)
                tree.seconds = seconds + time.perf_counter() - start
    except KeyboardInterrupt:
        return Status.INTERRUPTED
    return Status.TIME_LIMIT
