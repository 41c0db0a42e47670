"""Run every lesson and its solution without a display. They assert what they teach."""

import argparse
import runpy
import sys
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

from regem_cvx.files import write_figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figures", type=Path, metavar="DIR", help="save lesson-N.png here")
    folder = parser.parse_args().figures
    if folder and not folder.is_dir():
        parser.error(f"no folder {str(folder)!r}")
    sys.stdout.reconfigure(encoding="ascii")  # so a lesson that passes prints on any console
    plt.switch_backend("agg")
    warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
    for lesson in sorted(Path(__file__).parent.glob("[0-9]_*.py")):
        print(f"\n=== {lesson.name}")
        began = time.perf_counter()
        figure = runpy.run_path(str(lesson))["figure"]
        if folder:
            write_figure(folder / f"lesson-{lesson.name[0]}.png", figure, dpi=85)
        else:
            figure.canvas.draw()
        print(f"\n=== solutions/{lesson.name}")
        runpy.run_path(str(lesson.parent / "solutions" / lesson.name))
        plt.close("all")
        print(f"=== passed in {time.perf_counter() - began:.1f} s")


if __name__ == "__main__":
    main()
