"""Make the manual's screenshots, from real runs of the ridge sample.

python docs/make_screenshot.py
"""

import asyncio
import os
import re
import tempfile
from contextlib import chdir
from pathlib import Path

import gridward
from gridward_tui.app import Gridward

IMAGES = Path(__file__).resolve().parent / "images"
SHOTS = {
    "overview": ("assessed", (140, 38), []),
    "diagram": ("assessed", (80, 24), ["enter"]),
    "remedy": ("remedied", (80, 24), ["d", "a"]),
    "secured": ("secured", (140, 46), []),
}


async def photograph(run: Path, size: tuple[int, int], keys: list[str]) -> str:
    app = Gridward(run=run)
    async with app.run_test(size=size) as pilot:
        for pressed in ([], *([key] for key in keys)):
            await pilot.press(*pressed)
            for _ in range(4):  # the run opens, its tables are read, and they are drawn
                await pilot.pause(0.6)
                await asyncio.gather(*(w.wait() for w in app.workers), return_exceptions=True)
        svg = app.export_screenshot(simplify=True)
    # Without the web font, the image needs nothing from elsewhere.
    svg = re.sub(r"\s*@font-face \{.*?\}", "", svg, flags=re.DOTALL)
    return svg.replace("Fira Code,", "DejaVu Sans Mono, Menlo, Consolas,")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        os.environ["XDG_STATE_HOME"] = scratch
        gridward.assess("ridge", "assessed", gridward.Settings(workers=1))
        gridward.assess("ridge", "remedied", gridward.Settings(workers=1, remedies="all"))
        gridward.secure("ridge", "secured", gridward.Settings(workers=1))
        for name, (run, size, keys) in SHOTS.items():
            svg = asyncio.run(photograph(Path(scratch, run), size, keys))
            (IMAGES / f"{name}.svg").write_text(svg, "utf-8")
            print(IMAGES / f"{name}.svg")


if __name__ == "__main__":
    main()
