"""Three printed gypsum beams against their experiment. gc is fitted on the first alone.

The peaks are those of Jiang, Yoon, Pyrak-Nolte, Bobet and Morris (doi:10.4231/QF39-Q924,
CC BY 4.0), as quoted by the project eschmitt88/agentic-solid-mechanics.
"""

import tempfile
from pathlib import Path

from common import choose, cpu_run
from page import Table

import fe2frac
from fe2frac.examples import files_of

TABLE = Table("Gypsum beams", "Beam", "Peak", "Measured", "Verdict", "Time")
BEAMS = {"HC": (0, 0, 216, 12), "HB": (-9.525, -9.525, 243, 20), "H45": (-6.35, 6.35, 269, 16)}
"""Where the notch meets the two faces; and the measured peak, with its scatter."""


def peak(name, gc):
    case, geo = files_of("gypsum_beam")
    with tempfile.TemporaryDirectory() as folder:
        notch = "near = {}; far = {};".format(*BEAMS[name])
        (mesh := Path(folder, "beam.geo")).write_text(
            geo.read_text().replace("near = 0; far = 0;", notch)
        )
        changes = {"macro.file": str(mesh), "fracture.gc": gc, "output.every": 1000}
        seconds, summary = cpu_run(case, Path(folder, "out"), changes)
    return summary["peak"]["force"], seconds


def beams():
    """At a fixed length and small strain, the peak goes as the root of gc."""
    gc = fe2frac.example("gypsum_beam").fracture.gc
    for name, (*_, measured, scatter) in BEAMS.items():
        force, seconds = peak(name, gc)
        verdict = "Hit" if abs(force - measured) <= scatter else "Miss"
        if name == "HC":
            gc, force = gc * (measured / force) ** 2, measured
            verdict = f"Fitted: gc = {gc:.4f} N/mm"
        band = f"{measured} ± {scatter} N"
        yield TABLE.row(name, f"{force:.0f} N", band, verdict, f"{seconds:.0f} s")


if __name__ == "__main__":
    choose({"beams": beams}, __doc__)
