import random

import meshio
import numpy as np
import pytest
from meshfiles import BAR, LEFT, NODES, QUADS, RIGHT, facets, load, positions, table, volumes
from scipy.spatial.transform import Rotation

from fe2frac import InputError
from fe2frac.formats.files import read_mesh
from fe2frac.meshing.shapes import box

PART = f"*Part, name=P\n{BAR}*Nset, nset=end\n9, 10\n*End Part\n"


class Speller:
    """Writes a block of 3 x 2 x 2 hexahedra, taking a random one of the valid ways at each turn."""

    grid = box([3, 2, 2], [3, 2, 2])

    def __init__(self, seed, folder):
        self.random, self.folder = random.Random(seed), folder

    def either(self, *options):
        return self.random.choice(options)

    def word(self, text):
        """`elem|ent` may be cut anywhere after the bar."""
        needed, _, rest = text.partition("|")
        text = needed + rest[: self.random.randint(0, len(rest))]
        return self.either(str.upper, str.lower, str.title)(text)

    def comma(self):
        return self.either(",", ", ", " ,\t")

    def number(self, value):
        text = f"{value:.16e}"
        forms = [
            text,
            text.upper(),
            text.replace("e", "D"),
            text.replace("e", ""),
            f"{value:+.17f}",
        ]
        if value == round(value):
            forms += [f"{value:.0f}", f"{value:.0f}.", f"{value:.0f}" if value else ""]
        return self.either(*forms)

    def lines(self, words, most):
        while words:
            count = self.random.randint(1, most)
            line, words = words[:count], words[count:]
            yield self.comma().join(map(str, line)) + ("," if words else self.either("", ","))

    def file(self, text):
        name = f"more {self.random.getrandbits(40)}.inp"
        (self.folder / name).write_text(text)
        return self.either(name, f'"{name}"')

    def card(self, keyword, parameters=(), lines=()):
        data = "".join(line + self.either("\n", "\n", " \r\n", "\n** a, b\n") for line in lines)
        words = [
            self.word(name) + (self.either("=", " = ") + value if value else "")
            for name, value in parameters
        ]
        if data and keyword in ("nod|e", "elem|ent") and self.either(0, 0, 1):
            words, data = [*words, f"{self.word('inp|ut')}={self.file(data)}"], ""
        elif data and self.either(0, 0, 0, 1):
            data = f"*{self.word('incl|ude')}, input={self.file(data)}\n"
        self.random.shuffle(words)
        head = self.either("*", " *", "* ") + self.word(keyword)
        return head + "".join(self.either(self.comma(), ",\n") + w for w in words) + "\n" + data

    def nodes(self, labels, x):
        text, parameters = "", []
        if self.either(0, 1):
            axes, origin = self.rotation().as_matrix(), np.array([1.0, -2, 0.5])
            rows = [[*origin, *origin + 2 * axes[0]], origin + axes[0] + 3 * axes[1]]
            text = self.card("syst|em", lines=[",".join(map(self.number, row)) for row in rows])
            x = (x - origin) @ axes.T
        system = self.either("", "R", "C", "S")
        radius, angle = np.hypot(x[:, 0], x[:, 1]), np.degrees(np.arctan2(x[:, 1], x[:, 0]))
        if system == "C":
            x = np.column_stack([radius, angle, x[:, 2]])
        elif system == "S":
            rise = np.degrees(np.arctan2(x[:, 2], radius))
            x = np.column_stack([np.hypot(radius, x[:, 2]), angle, rise])
        if system:
            parameters = [("sys|tem", self.word(system))]
        rows = zip(labels, x, strict=True)
        lines = [self.comma().join([f"{n:03}", *map(self.number, row)]) for n, row in rows]
        return text + self.card("nod|e", parameters, lines) + self.card("syst|em")

    def rotation(self):
        return Rotation.from_rotvec([self.random.uniform(-1, 1) for _ in range(3)])

    def set(self, kind, name, labels, instance):
        keyword, where = kind.replace("set", "se|t"), []
        if instance and self.either(0, 1):
            labels = [f"{instance}.{n}" for n in labels]
        elif instance:
            where = [("inst|ance", self.word(instance))]
        if isinstance(labels[0], int) and self.either(0, 1):
            where, lines = [*where, ("gen|erate", "")], [f"{n},{n + 2},3" for n in labels]
        else:
            lines = list(self.lines(labels, 16))
        if self.either(0, 1):
            return self.card(keyword, [(keyword, self.either(name, f'"{name}"')), *where], lines)
        inner = self.card(keyword, [(keyword, f"__{name}"), *where], lines)
        return inner + self.card(keyword, [(keyword, name)], [self.word(f"__{name}")])

    def deck(self):
        grid, instance = self.grid, self.either("", "P-1")
        nodes = self.random.sample(range(1, 999), len(grid.points))
        elements = self.random.sample(range(1, 999), len(grid.cells))
        x, placing = grid.points, []
        if instance and self.either(0, 1):
            turn, a, shift = self.rotation(), np.array([1.0, 2, 3]), np.array([5.0, 0, -1])
            x = turn.inv().apply(x - a) + a - shift
            rows = [shift, [*a, *a + turn.as_rotvec(), np.degrees(turn.magnitude())]]
            placing = [",".join(map(self.number, row)) + ",0" * (len(row) < 3) for row in rows]
        cut = self.random.randrange(1, len(nodes))
        mesh = self.nodes(nodes[:cut], x[:cut]) + self.nodes(nodes[cut:], x[cut:])
        cells = np.array(nodes)[grid.cells[:, [0, 1, 3, 2, 4, 5, 7, 6]]]
        rows = [[n, *row] for n, row in zip(elements, cells, strict=True)]
        for some in (rows[:5], rows[5:]):
            kind = self.word(self.either("C3D8", "C3D8R", "C3D8IH"))
            lines = [line for row in some for line in self.lines(row, 9)]
            mesh += self.card("elem|ent", [("ty|pe", kind)], lines)

        def chosen(labels, mask):
            return np.array(labels)[mask].tolist()

        sets = self.set("nset", "left", chosen(nodes, grid.points[:, 0] == 0), instance)
        sets += self.set("elset", "hard", chosen(elements, grid.centres[:, 0] < 1), instance)
        sets += self.set("elset", "_end", chosen(elements, grid.centres[:, 0] > 2), instance)
        sets += self.card(
            "surf|ace", [("na|me", "right")], [f"_END{self.comma()}{self.word('s4')}"]
        )
        if instance:
            inside = self.either(0, 1)
            mesh = "".join([
                self.card("part", [("na|me", "P")]), "" if inside else mesh, self.card("end p|art"),
                self.card("assembly"),
                self.card("inst|ance", [("na|me", instance), ("pa|rt", "p")], placing),
                mesh if inside else "", self.card("end inst|ance"), "*Node\n1, 9., 9., 9.\n",
            ])  # fmt: skip
        return f"*Heading\n1, 2\n{mesh}{sets}*Step\n*Node Output\nU\n*El Print\nS\n*End Step"


@pytest.mark.parametrize("seed", range(40))
def test_all_spellings_read_alike(seed, tmp_path, caplog):
    grid, exact = load(tmp_path, Speller(seed, tmp_path).deck()), Speller.grid
    assert np.abs(grid.points - exact.points).max() < 1e-13
    assert np.array_equal(grid.cells, exact.cells)
    assert volumes(grid) == {"hard": 4, "0": 8}
    assert grid.centres[grid.regions["hard"], 0] == pytest.approx(0.5)
    for name, x in (("left", 0), ("right", 3)):
        assert positions(grid, name) == [(x, y, z) for y in range(3) for z in range(3)]
        assert facets(grid, name) == 4
    assert not caplog.text


@pytest.mark.parametrize(
    "cards",
    [
        "*Nset, nset=right,\n9, 10",
        "*Nset, nset=right, generate\n9, 999999999",
        "*Element, type=T2D2, elset=tip\n9, 9, 10\n*Nset, nset=right, elset=tip",
        "*Element, type=T2D2, elset=right\n9, 9, 10",
        "*Element, type=B21, elset=right\n9, 9, 10, 1",
        "*Node\n11, 4, .5\n*Element, type=T2D3, elset=right\n9, 9, 11, 10",
        "*Element, type=T2D2\n9, 1, 2\n*Elset, elset=right\n4\n*Nset, nset=right\n9, 10",
        "*Surface, name=right\n4, S2",
        "*Nset, nset=n\n9\n*Surface, name=right, type=NODE\nn, 1.\n10",
        "*Surface, name=a\n4\n*Surface, name=b\nall, S1\nall, S3\n"
        "*Surface, name=right, combine=DIFFERENCE\na, b",
        "*Nset, nset=ri ght\n9, 10",
    ],
)
def test_ways_to_name_an_edge(cards, tmp_path):
    grid = load(tmp_path, BAR + cards)
    name = grid.name("boundary", "right", "on")
    assert (positions(grid, name), facets(grid, name)) == (RIGHT, 1)


@pytest.mark.parametrize(
    ("kind", "corners", "areas"),
    [
        ("C3D4", "0,0,0 1,0,0 0,2,0 0,0,3", [1, 1.5, 3.5, 3]),
        ("C3D6", "0,0,0 3,0,0 0,4,0 0,0,1 3,0,1 0,4,1", [6, 6, 3, 5, 4]),
        ("C3D8", "0,0,0 1,0,0 1,2,0 0,2,0 0,0,3 1,0,3 1,2,3 0,2,3", [2, 2, 3, 6, 3, 6]),
    ],
)
def test_the_faces_of_solids(kind, corners, areas, tmp_path):
    nodes = list(enumerate(corners.split(), 1))
    text = f"*Node\n{table(nodes)}*Element, type={kind}\n1, {table([[n for n, _ in nodes]])}"
    text += "".join(f"*Surface, name=s{i}\n1, S{i + 1}\n" for i in range(len(areas)))
    grid = load(tmp_path, text)
    for i, area in enumerate(areas):
        x = grid.points[grid.boundaries[f"s{i}"]]
        twice = np.cross(x - x[:, :1], np.roll(x, -1, axis=1) - x[:, :1]).sum(axis=1)
        assert np.linalg.norm(twice, axis=1).sum() / 2 == pytest.approx(area)
        assert facets(grid, f"s{i}") == len(x)


def test_instances_are_moved_and_then_turned(tmp_path):
    text = (
        f"*Part, name=Roller\n*End Part\n{PART}*Assembly\n"
        "*Instance, name=A, part=P\n*End Instance\n*Instance, name=R, part=Roller\n*End Instance\n"
        "*Instance, name=B, part=P\n10., 0.\n0, 0, 0, 0, 0, 1, 90\n*End Instance\n"
        "*Nset, nset=both\nA.end, b.9\n*Element, type=SPRINGA\n1, A.9, B.1\n*End Assembly\n"
    )
    grid = load(tmp_path, text)
    assert volumes(grid) == {"A.all": 4, "B.all": 4}
    assert positions(grid, "B.end") == [(-1, 14), (0, 14)]
    assert positions(grid, "both") == [(0, 14), *RIGHT]


def test_a_system_without_a_second_line_keeps_z(tmp_path):
    grid = load(tmp_path, f"*System\n1, 0, 0, 1, 5, 7\n{BAR}*Nset, nset=a\n10")
    assert positions(grid, "a") == [(0, 4)]


@pytest.mark.parametrize(
    ("cards", "warning"),
    [
        (f"*Element, type=U1\n{table([(n + 9, *q) for n, *q in QUADS])}", "stiffness: 4 U1"),
        ("*Element, type=S4R\n9, 1, 9, 10, 2\n*Element, type=MASS\n10, 1", "1 S4R, 1 MASS"),
        ("*Solid Section, elset=all\n5.", "thickness 5, but the case is solved in plane strain at"),
        ("*Tie, name=t\na, b", "*Tie is ignored"),
        ("*Surface, name=s, type=SEGMENTS\nSTART, 0, 0", "*Surface is passed over"),
        ("*Surface, name=s\nall, S5", "CPE4 has no face S5"),
        ("*Nset, nset=s\n1\n*Surface, name=s\nall, S1", "is 'surface s'"),
        ("*Elset, elset=all\n77", "elements 77 are not defined"),
        ("*Node\n99, 1, 1\n99, 2, 2", "nodes 99 are defined twice"),
        ("*Nset, nset=a, generat3\n1, 2", "unknown parameter 'generat3'"),
    ],
)
def test_what_is_left_out_is_reported(cards, warning, tmp_path, caplog):
    assert volumes(load(tmp_path, BAR + cards)) == {"all": 4}
    assert warning in caplog.text


def test_plane_state_and_thickness_are_compared_with_the_case(tmp_path, caplog):
    path = tmp_path / "sheet.inp"
    path.write_text(BAR.replace("CPE4", "CPS4R") + "*Solid Section, elset=ALL, material=m\n5.,\n")
    read_mesh(path, plane="stress", thickness=5.0)
    read_mesh(path, plane="stress", thickness=None)
    assert not caplog.text
    read_mesh(path, thickness=5.0)
    assert "CPS4R is plane stress, but the case is solved in plane strain" in caplog.text


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (BAR + "*Ngen\n1, 9", r"line 17, \*Ngen is not supported"),
        (BAR + "*Nset, nset=a\n77", "node 77, which is not defined"),
        (BAR + "*Nset, nset=a\nb", "no node set 'b'"),
        (BAR + "*Nset nset=a\n1", "comma must follow"),
        (BAR + "*Nset\n1", "NSET="),
        (BAR + "*El, type=CPE4", "short for element or elset"),
        (BAR + "*Node\n11, <a>, 0", "number, not '<a>'"),
        (BAR + "*Node\n11 1.0 0.0", "whole number"),
        (BAR + "*Node, input=absent", "no file 'absent'"),
        (BAR + "*Include, input=part.inp", "nested"),
        (BAR + "*Element, type=CPE4\n9, 1, 2, 3\n10, 1, 2, 3, 4", "element 9 does not have the 4"),
        (BAR + "*Element, type=CPE3\n1, 1, 2, 3\n*Elset, elset=a\n1", "defined twice"),
        (BAR.replace("CPE4", "CAX4R"), "axisymmetric"),
        (BAR.replace("CPE4", "U1"), "no solid elements, such as CPE4 or C3D8, only 4 U1"),
        (PART + PART.replace("=P", "=Q"), "several parts"),
    ],
)
def test_what_cannot_be_followed_is_refused(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, text)


def test_the_sheets_that_meshio_writes_are_solids(tmp_path, caplog):
    cells = [("quad", np.array(QUADS)[:, 1:] - 1)]
    meshio.Mesh(np.array(NODES)[:, 1:], cells, point_sets={"left": [0, 1]}).write(
        tmp_path / "a.inp"
    )
    grid = read_mesh(tmp_path / "a.inp")
    assert (volumes(grid), positions(grid, "left")) == ({"0": 4}, LEFT)
    assert "read as plane solids" in caplog.text


def test_a_surface_counts_for_a_checkpoint_once_the_case_names_it(tmp_path):
    text = BAR + "*Element, type=T2D2, elset=e\n9, 1, 2\n*Nset, nset=all\n10, 9, 9\n"
    stored = "abcfdd0a4c5cc90c"
    decks = [text + f"*Surface, name=s\n4, S{side}\n" for side in (1, 2)]
    assert {load(tmp_path, deck).digest()[:16] for deck in (text, *decks)} == {stored}
    assert len({load(tmp_path, deck, named=["S"]).digest() for deck in (text, *decks)}) == 3


def test_a_deck_may_close_with_an_end_card(tmp_path, caplog):
    assert volumes(load(tmp_path, f"{BAR}*END\n", "a.abq")) == {"all": 4}
    assert not caplog.text
