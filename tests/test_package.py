import ast
import inspect
import re
from pathlib import Path

import jaxnft as nft
from jaxnft.equations.base import Equation
from jaxnft.scattering.integrators.methods import Integrator
from tests.truth import run_python

PACKAGE = Path(nft.__file__).parent
LAYERS = [
    {"base"},
    {"equations"},
    {"types"},
    {"dispatch"},
    {"scattering"},
    {"synthesis"},
    {"statistics"},
    {"propagation"},
    {"perturbation", "waves", "design"},
    {"links"},
    {"io", "plot"},
    {"paper"},
    {"cli", "__main__", "__init__"},
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer}


def imported(path):
    """The full name of everything that a file imports."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, path
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_a_layer_imports_only_from_those_above_it():
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).with_suffix("").parts[0]
        for name in imported(path):
            package, layer = (*name.split("."), "__init__")[:2]
            assert package != "jaxnft" or RANK[layer] <= RANK[own], f"{path} imports {name}"


QUESTIONS = re.compile(r"\b(concrete|is_tracer|staging|is_eager|inside_jit)\(|\bTracer\b")
MAY_ASK = [
    "base/checks.py",
    "base/tracing.py",
    "dispatch/devices.py",
    "dispatch/dispatcher.py",
    "dispatch/verdicts.py",
    "links/transmitters/carriers/bursts.py",  # chooses its grids anew only from known values
    "synthesis/darboux/guard.py",  # retries with more digits
    "synthesis/inverse/inversion.py",  # corrects
    "synthesis/inverse/rounds.py",
    "types/covariance.py",  # serves as an array of either kind
    "types/spectra.py",  # prints its values
]


def source(path):
    return path.read_text(encoding="utf-8")


def test_few_files_ask_whether_a_value_is_known():
    asking = [p for p in PACKAGE.rglob("*.py") if QUESTIONS.search(source(p))]
    assert sorted(p.relative_to(PACKAGE).as_posix() for p in asking) == MAY_ASK


SUBJECTS = ("scattering", "synthesis", "statistics", "propagation")
COMPILES = re.compile(r"@program|\(program,|jax\.jit\b")
SPEAKS_OR_LOOKS = re.compile(
    r"device_get|\.item\(|\bglobal \b|isinstance\([^)]*ndarray"
    r"|\bimport (os|sys|threading|time|warnings)\b"
)


def module_of(name):
    """The file of ours that holds this imported name, or is it."""
    parts = name.split(".")[1:]
    paths = (PACKAGE.joinpath(*parts[:end]).with_suffix(".py") for end in (None, -1))
    return next(path for path in paths if path.exists())


def kernels():
    """The subjects' files that compile a program, and all there that those import."""
    in_subjects = {path for subject in SUBJECTS for path in (PACKAGE / subject).rglob("*.py")}
    found = {path for path in in_subjects if COMPILES.search(source(path))}
    waiting = list(found)
    while waiting:
        ours = (name for name in imported(waiting.pop()) if name.startswith("jaxnft."))
        new = set(map(module_of, ours)) & in_subjects - found
        found |= new
        waiting += new
    return found | set((PACKAGE / "base" / "xla").glob("*.py"))


def test_kernels_neither_look_at_a_value_nor_speak():
    assert PACKAGE / "scattering" / "discrete" / "newton.py" in kernels()  # which has no jit itself
    forbidden = "jaxnft.base.checks", "jaxnft.base.tracing", "jaxnft.dispatch"
    for path in kernels():
        assert not [name for name in imported(path) if name.startswith(forbidden)], path
        assert not SPEAKS_OR_LOOKS.search(source(path)), path


def test_each_transform_is_in_a_file_of_its_name():
    for name in nft.__all__:
        home = getattr(nft, name).__module__.split(".")
        if inspect.isfunction(getattr(nft, name)) and home[1] in (*SUBJECTS, "design"):
            assert home[-1] == name


def test_no_private_function_takes_more_than_ten_arguments():
    """Public ones keep their released keywords."""
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.FunctionDef) and node.name not in ("__init__", *nft.__all__):
                assert len(node.args.args + node.args.kwonlyargs) <= 10, (path, node.name)


FORMULAS = re.compile(r"jaxnft\.statistics\.noise\.(collocation_)?formulas")


def test_the_two_noise_maps_share_no_derivative_code():
    users = [p.name for p in PACKAGE.rglob("*.py") if any(map(FORMULAS.match, imported(p)))]
    assert sorted(users) == ["by_formulas.py", "linearization.py"]
    autodiff = PACKAGE / "statistics" / "noise" / "by_autodiff.py"
    assert not [name for name in imported(autodiff) if "formulas" in name]


def test_exports_are_documented():
    reference = (PACKAGE.parent / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in nft.__all__ if f"`{name}" not in reference] == []
    assert all(getattr(nft, name).__doc__ for name in nft.__all__)


def public_callables():
    public = [
        getattr(nft, name) for name in nft.__all__ if name not in ("Status", "AccuracyWarning")
    ]
    public += [getattr(nft.perturbation, name) for name in nft.perturbation.__all__]
    yield from (*public, *(getattr(nft.plot, name) for name in nft.plot.__all__))
    for kind in filter(inspect.isclass, public):
        # The methods of equations and integrators are internal.
        if not issubclass(kind, Equation | Integrator):
            for name, method in inspect.getmembers(kind, inspect.isroutine):
                if name[0] != "_" and "jaxnft" in (getattr(method, "__module__", None) or ""):
                    yield method


def test_every_public_argument_is_documented():
    missing = []
    for thing in public_callables():
        entries = re.findall(r"^    ([\w, ]+):", inspect.getdoc(thing), re.MULTILINE)
        described = {"self", *", ".join(entries).split(", ")}
        names = [name for name in inspect.signature(thing).parameters if name[0] != "_"]
        missing += [(thing.__qualname__, name) for name in names if name not in described]
    assert missing == []


def test_importing_has_no_side_effects_and_x64_is_demanded():
    program = """
import sys, jax
before = dict(jax.config.values)
from jaxnft import *
assert all(jax.config.values[name] == value for name, value in before.items())
assert not {"matplotlib", "typer", "rich", "h5py"} & set(sys.modules)
grid = Grid(8, 1.0)
for call in (lambda: darboux([1j], [1], grid), lambda: discrete_spectrum(grid.t, grid),
             lambda: propagate(grid.t, grid, 1.0), lambda: inverse(grid)):
    try:
        call()
    except RuntimeError as error:
        print(error)
"""
    result = run_python("-c", program)
    assert result.stdout.count('jax.config.update("jax_enable_x64", True)') == 4, result.stderr
