"""Either method step by step, as a GIF or as one HTML file."""

from __future__ import annotations

import base64
import html
import io
import math
import os
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from PIL import Image

from dcopt.files import write_atomically
from dcopt.plots import branching, steps
from dcopt.plots.replay import spread
from dcopt.plots.style import RED, caption, counted
from dcopt.plots.view import Limits, Point, Subject, Through, as_problem, whole
from dcopt.result import Result

# The handlers are inline and find their own player, so that several work in one notebook.
_PLAYER = """<div class="dcopt-player" style="font-family:sans-serif;max-width:{width}px">
{images}
<div style="display:flex;gap:1em;align-items:center">
<button type="button" style="min-width:5em" onclick="
  const slider = this.nextElementSibling;
  const stop = () => {{ clearInterval(this.timer); this.timer = 0; this.textContent = 'Play'; }};
  const show = (frame) => {{ slider.value = frame; slider.oninput(); }};
  if (this.timer) return stop();
  if (slider.value == slider.max) show(0);
  this.textContent = 'Pause';
  this.timer = setInterval(() => {{
    show(+slider.value + 1);
    if (slider.value == slider.max) stop();
  }}, {delay});">Play</button>
<input type="range" min="0" max="{last}" value="0" aria-label="step" autocomplete="off"
  style="flex:1" oninput="
  this.closest('.dcopt-player').querySelectorAll('img').forEach((image, frame) => {{
    image.style.display = frame == this.value ? 'block' : 'none';
  }});">
</div>
</div>"""
_PAGE = """<!DOCTYPE html>
<html lang="en">
<head><meta charset="utf-8"><title>{title}</title></head>
<body>
{player}
</body>
</html>
"""


class Animation:
    """Frames that :func:`animate` made. A notebook shows them with a slider.

    Attributes:
        captions: a sentence for each frame.
    """

    def __init__(
        self, name: str, captions: Sequence[str], panels: int, draw: Callable[[int, Any], None]
    ) -> None:
        self.captions = tuple(captions)
        self._name, self._panels, self._draw = name, panels, draw

    def __repr__(self) -> str:
        return f"Animation({self._name}, {counted(len(self.captions), 'frame')})"

    def figure(self, frame: int) -> Figure:
        """One frame as a matplotlib figure, to save for a slide."""
        frame = range(len(self.captions))[frame]
        figure = Figure(figsize=(2.5 + 3.7 * self._panels, 5.2), dpi=90)
        # A fixed layout, since an automatic one would jump from frame to frame.
        margins = {"left": 0.07, "right": 0.98, "top": 0.86, "bottom": 0.25, "wspace": 0.26}
        widths = [1.4] + [1] * (self._panels - 1)
        self._draw(
            frame, figure.subplots(1, self._panels, width_ratios=widths, gridspec_kw=margins)
        )
        figure.suptitle(self.captions[frame])
        return figure

    @cached_property
    def _images(self) -> list[Image.Image]:
        images = []
        for frame in range(len(self.captions)):
            buffer = io.BytesIO()
            self.figure(frame).savefig(buffer, format="tiff", dpi="figure", facecolor="white")
            images.append(Image.open(buffer).convert("RGB"))
        return images

    def _player(self, seconds: float) -> str:
        tags: list[str] = []
        for image, text in zip(self._images, self.captions, strict=True):
            buffer = io.BytesIO()
            image.save(buffer, "png")
            source = f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
            style = f"max-width:100%;display:{'none' if tags else 'block'}"
            tags.append(f'<img alt="{html.escape(text)}" style="{style}" src="{source}">')
        width, delay = self._images[0].width, round(1000 * seconds)
        return _PLAYER.format(images="\n".join(tags), last=len(tags) - 1, width=width, delay=delay)

    def _repr_html_(self) -> str:
        return self._player(0.8)

    def save(self, path: str | os.PathLike[str], seconds: float = 0.8) -> None:
        """Write a ``.gif``, or an ``.html`` page with a slider that needs no network.

        Each frame is shown for ``seconds``. The file is written whole or not at all.
        """
        suffix = Path(path).suffix.lower()
        if suffix not in (".gif", ".html", ".htm"):
            raise ValueError(f"cannot tell the format of {path}. End its name in .gif or .html.")
        if not 0.02 <= seconds <= 60:
            raise ValueError(f"seconds is {seconds!r}. It must be from 0.02 to 60.")
        if suffix != ".gif":
            write_atomically(path, _PAGE.format(title=self._name, player=self._player(seconds)))
            return
        # Pillow's default palette spends itself on shades of white, and dulls the lines.
        first, *rest = (image.quantize(method=Image.Quantize.MAXCOVERAGE) for image in self._images)
        buffer = io.BytesIO()
        delays = [round(1000 * seconds)] * len(rest) + [round(3000 * seconds)]
        first.save(buffer, "gif", save_all=True, append_images=rest, duration=delays, loop=0)
        write_atomically(path, buffer.getvalue())


def animate(
    problem: Subject,
    start: Point | Result | None = None,
    *,
    frames: int = 20,
    through: Through = None,
    limits: Limits = None,
    **options: Any,
) -> Animation:
    """Animate DCA from a start or, given the result of a traced search, branch and bound.

    There are at most ``frames`` frames. A longer run shows its early steps and skips later ones.
    """
    frames = whole(frames, "frames", 2)
    if not isinstance(start, Result):
        return _descent(problem, start, frames, through, limits, options)
    if options:
        raise ValueError(f"a finished search takes no {', '.join(options)}. Leave that out.")
    regions = branching.regions_of(problem, start, through, limits)
    replay = regions.replay
    moments = spread(start.nodes, frames)

    def draw(frame: int, panels: Any) -> None:
        moment = moments[frame]
        branching.draw_boxes(panels[0], regions, moment, branching.floor_heights(regions))
        for leaf, owner in regions.frontier(moment) if regions.view.dimension == 1 else ():
            branching.draw_floor(panels[0], regions, leaf, owner, color=RED, label="relaxation")
        branching.draw_tree(panels[1], replay, moment)
        branching.draw_bounds(panels[2], replay, moment)
        for panel, title in zip(panels, ("boxes", "tree", "bounds"), strict=True):
            caption(panel, title)

    captions = []
    for moment in moments:
        now = replay.progress(moment)
        best = f"best value {now.value:.6g}" if math.isfinite(now.value) else "no point found"
        captions.append(f"After {counted(moment, 'node')}: {best}, proven bound {now.bound:.6g}")
    return Animation("branch and bound", captions, 3, draw)


def _descent(
    subject: Subject,
    start: Point | None,
    frames: int,
    through: Through,
    limits: Limits,
    options: dict[str, Any],
) -> Animation:
    problem = as_problem(subject)
    solver, run = steps.descend(problem, start, options)
    view, history = steps.view_of(problem, [run], through, limits), run.history
    shown = [count - 1 for count in spread(len(history), frames)]

    def draw(frame: int, panels: Any) -> None:
        last = shown[frame]
        steps.draw_steps(panels[0], view, solver, run, max(last - 1, 0), last)
        steps.draw_convergence(panels[1], {"all steps": history}, run.value)
        panels[1].axvline(last, color=RED, linestyle="--", label="this step")
        for panel in panels:
            caption(panel, "")

    captions = []
    for k in shown:
        violation = (
            "" if steps.is_feasible(history[k]) else f", violation {history[k].violation:.2g}"
        )
        captions.append(f"{f'Step {k}' if k else 'Start'}: f = {history[k].value:.6g}{violation}")
    return Animation("DCA", captions, 2, draw)
