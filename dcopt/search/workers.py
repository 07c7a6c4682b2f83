"""A long search on several processes, in rounds, so that the same seed gives the same run."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np
from flint import ctx

from dcopt.proof.arithmetic import PRECISION
from dcopt.search.linear import Cut, basis_from_codes, basis_to_codes
from dcopt.search.spatial import Region, Spatial
from dcopt.search.tree import Incumbent, Limits, Node, Tree
from dcopt.status import Status

ALONE = 400  # nodes before the processes start, which takes a second or two
_ROUND = 400  # nodes for each process in one round
_HANDED = 200  # open nodes for each process in one round

_FIELDS = attrgetter("columns", "coefficients", "least", "origin", "kind", "watch", "lasting")

Outline = list[tuple[Node[Region], int]]  # depth first: each node alone, and its children's count


class _Packer:
    """Turns a region's cuts and basis into plain data and back, so that it starts warm anywhere."""

    def __init__(self, strategy: Spatial) -> None:
        self._owners = [None, *strategy.relaxer.envelopes, *strategy.relaxer.joint]
        self._numbers = {owner: k for k, owner in enumerate(self._owners)}
        self._packed: dict[int, Any] = {}  # siblings share their parent's cuts

    def light(self, node: Node[Region]) -> Node[Region]:
        """A copy that can be sent, without its children."""
        region = node.region
        if region is not None and region.packed is None:
            if id(region.cuts) not in self._packed:
                cuts = [(*_FIELDS(cut), self._numbers[cut.owner]) for cut in region.cuts]
                self._packed[id(region.cuts)] = cuts, basis_to_codes(region.basis), region.drawn
            packed = self._packed[id(region.cuts)]
            region = replace(region, cuts=[], drawn=None, basis=None, packed=packed)
        return replace(node, region=region, children=())

    def unpack(self, region: Region) -> None:
        cuts, codes, region.drawn = region.packed
        region.cuts = [
            Cut(columns, slopes, least, origin, self._owners[owner], kind, watch, lasting)
            for columns, slopes, least, origin, kind, watch, lasting, owner in cuts
        ]
        region.basis, region.packed = basis_from_codes(codes), None

    def outline(self, node: Node[Region]) -> Outline:
        listed, waiting = [], [node]
        while waiting:
            node = waiting.pop()
            waiting += node.children[::-1]
            listed.append((self.light(node), len(node.children)))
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
        packer = _Packer(strategy)
        for place, node in enumerate(nodes):
            node.index = -place  # apart from those of the nodes to come
            assert node.region is not None
            packer.unpack(node.region)
            tree.graft(node, node)
        tree.run(limits)
    return [packer.outline(node) for node in nodes], strategy.points.best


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
                light = _Packer(strategy).light
                tasks = [delayed(_explore)(strategy, list(map(light, s)), own) for s in shares]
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
