import ast
import graphlib

from support import ROOT

SOURCE = ROOT / "src"

LAYERS = """
cli studies runs specimens driver views storage adapt problem parallel macro micro materials
formats meshing examples case minimiser kernels support
""".split()

MICRO_ROOMS = "rig reduced material wrapping handover effective solvers options cell".split()


def _modules():
    names = {p: p.relative_to(SOURCE).with_suffix("").parts for p in SOURCE.rglob("*.py")}
    return {".".join(parts).removesuffix(".__init__"): p for p, parts in names.items()}


def _imports():
    """All of them: also those inside functions, and those for type checkers alone."""
    modules, graph = _modules(), {}
    for name, path in modules.items():
        named = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                named |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{name} has a relative import"
                inner = (f"{node.module}.{alias.name}" for alias in node.names)
                named |= {own if own in modules else node.module for own in inner}
        graph[name] = named & modules.keys()
    return graph


def _assert_downwards(package, order):
    depth = package.count(".") + 1
    for name, imported in _imports().items():
        for other in imported:
            if all(n.startswith(f"{package}.") and "__" not in n for n in (name, other)):
                home, target = (order.index(n.split(".")[depth]) for n in (name, other))
                assert target >= home, f"{name} imports {other}"


def test_imports_point_down_the_packages():
    _assert_downwards("fe2frac", LAYERS)


def test_imports_point_down_the_rooms_of_micro():
    _assert_downwards("fe2frac.micro", MICRO_ROOMS)


def test_no_module_imports_itself_through_others():
    graph = _imports()
    assert len([*graphlib.TopologicalSorter(graph).static_order()]) == len(graph)
