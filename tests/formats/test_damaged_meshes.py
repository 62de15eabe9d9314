"""Fuzzing: a damaged file is read, or refused with its cause, in little time and memory."""

import random
import re
import time
import tracemalloc

import pytest
from meshfiles import BAR, MEDIT, NASTRAN, NEPER, UNV, load, volumes

from fe2frac import InputError

SECONDS, BYTES = 2, 50e6
DECK = (
    f"*Part, name=P\n*System\n0, 0, 0, 1, 0, 0\n0, 1, 0\n{BAR}*Element, type=T2D3, elset=t\n"
    "9, 1, 3, 5\n*Nset, nset=a, generate\n1, 9, 2\n*Nset, nset=b, elset=t\n"
    "*Solid Section, elset=all\n1.\n*End Part\n*Assembly\n*Instance, name=I, part=P\n1., 0., 0.\n"
    '0, 0, 0, 0, 0, 1, 30\n*End Instance\n*Elset, elset="e f",\ninstance=I\n1, 2\n'
    '*Nset, nset=c\nI.a, I.2\n*Surface, name=s\n"e f", S1\nI.4\n'
    "*Surface, name=u, combine=UNION\ns\n"
)
XDMF = (
    '<Xdmf Version="3.0"><Domain><Grid Name="g"><Geometry GeometryType="XY">\n'
    '<DataItem Dimensions="4 2">0 0 1 0 1 1 0 1</DataItem></Geometry>\n'
    '<Topology TopologyType="Mixed">\n'
    '<DataItem DataType="Int" Dimensions="15">1 1 0 2 2 0 1 4 0 1 2 4 0 2 3</DataItem>\n'
    '</Topology><Attribute Name="a" Center="Cell">\n'
    '<DataItem DataType="Int" Dimensions="4">1 2 3 4</DataItem></Attribute></Grid></Domain></Xdmf>'
)
WORDS = [
    "", "0", "-1", "3", "1e308", "nan", "999999999", "9" * 30, "9" * 5000, "1.5", "x", '"', ",",
    "*", "=", "\n", "\0", "é", "²", ".", "$", "+", "C3D8", "C3D6", "CPE3", "CHEXA",
    "*Include, input=", ", generate", ", system=S", ", input=..", "INCLUDE ",
]  # fmt: skip


def damaged(text, chance):
    parts = re.split(chance.choice([r"(\W)", r"(\n)"]), text)
    for _ in range(chance.randint(1, 3)):
        i, j = chance.randrange(len(parts)), chance.randrange(len(parts))
        word = chance.choice(WORDS)
        parts[i] = chance.choice([word, word, parts[i] + word, parts[j], ""])
    text = "".join(parts)
    return text[: chance.randrange(len(text) + 1)] if chance.random() < 0.1 else text


def attempt(folder, text, name):
    """The grid, or the message that refuses it."""
    start = time.process_time()
    tracemalloc.start()
    try:
        return load(folder, text, name)
    except InputError as error:
        return str(error)
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < BYTES, text
        assert time.process_time() - start < SECONDS, text


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "text", "count"),
    [("a.inp", DECK, 150), ("a.bdf", NASTRAN, 60), ("a.msh", NEPER, 30), ("a.xdmf", XDMF, 100),
     ("a.unv", UNV, 60), ("a.mesh", MEDIT, 60)],
    ids=["abaqus", "nastran", "neper", "xdmf", "universal", "medit"],
)  # fmt: skip
def test_fuzzed_files(name, text, count, tmp_path):
    load(tmp_path, text, name)
    # Only the sets of a .msh file are parsed by us; gmsh or meshio reads what comes before them.
    start = max(text.find("$NSets"), 0)
    refused = 0
    for seed in range(count):
        result = attempt(tmp_path, text[:start] + damaged(text[start:], random.Random(seed)), name)
        if isinstance(result, str):
            refused += 1
            assert "it cannot be read as" not in result, seed
        else:
            assert result.cells.max() < len(result.points)
    assert 0 < refused < count


def test_sets_of_sets_cannot_explode(tmp_path):
    text = BAR + "*Elset, elset=all\nall, all, all\n" * 40 + "*Nset, nset=a, generate\n1, 999999999"
    assert volumes(attempt(tmp_path, text, "a.inp")) == {"all": 4}


@pytest.mark.parametrize("suffix", ["vtk", "med", "mesh", "meshb", "xdmf", "exo", "unv", "dat"])
def test_a_file_of_another_format_gets_no_python_message(suffix, tmp_path):
    with pytest.raises(InputError, match=rf"a\.{suffix}: (it|meshio) ") as refusal:
        load(tmp_path, BAR, f"a.{suffix}")
    assert "Error" not in str(refusal.value)
