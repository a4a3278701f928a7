"""The docs' examples, the layout, and the package as it is installed."""

import ast
import os
import re
import shutil
import subprocess
import sys
import tarfile
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import pyomo_dr as dr
from tests.models import peak_shaving

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
LAYERS = ["lp", "sweep", "geometry", "loads", "fleet", "bids", "modeling", "problem"]
LAYERS += ["decomposition", "steps", "hosts", "opf", "io", "examples", "plot"]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def python(code, **options):
    return subprocess.run(
        [sys.executable, "-c", code], check=True, capture_output=True, text=True, **options
    ).stdout


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_examples_run_and_print_what_they_say(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for code in examples(page):
        exec(code, names)
        assert capsys.readouterr().out.splitlines() == re.findall(
            r"^# prints: (.*)", code, re.MULTILINE
        )


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).replace(" ", "-").lower() for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w/.-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), (path, anchor)


def test_the_contents_list_every_page():
    listed = set(re.findall(r"\]\(([\w/-]+\.md)\)", (ROOT / "docs/index.md").read_text("utf-8")))
    assert {page.name for page in (ROOT / "docs").glob("*.md")} - listed == {"index.md"}


def package_imports():
    """Return for each module those of the package that it imports, anywhere in its text."""
    paths = set((ROOT / "pyomo_dr").rglob("*.py")) - {ROOT / "pyomo_dr" / "__init__.py"}
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in paths}
    imports = {
        module: {
            imported
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            if isinstance(node, ast.ImportFrom)
            for imported in (node.module, *(f"{node.module}.{name.name}" for name in node.names))
            if imported in modules
        }
        for module, path in modules.items()
    }
    return imports


def test_imports_follow_the_layers():
    def layer(module):
        name = module.split(".")[1]
        return LAYERS.index(name) if name in LAYERS else -1

    imports = package_imports()
    assert [(a, b) for a in imports for b in imports[a] if layer(b) > layer(a)] == []


def test_only_the_hosts_know_of_pyomo_models():
    folders = [ROOT / "pyomo_dr" / name for name in ("problem", "decomposition", "steps")]
    sources = [path for folder in folders for path in folder.rglob("*.py")]
    uses = [p.name for p in sources if re.search(r"(?m)^\s*(from|import) pyomo\b", p.read_text())]
    assert sources and uses == []


def test_no_modules_import_each_other_in_a_circle():
    imports = package_imports()
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports)


def test_importing_loads_nothing_heavy():
    loaded = set(python("import sys, pyomo_dr; print(*sys.modules)", cwd=ROOT).split())
    assert not loaded & {
        "numba",
        "pandas",
        "scipy",
        "matplotlib",
        "highspy",
        "piqp",
        "dask",
        "tqdm",
    }


def test_the_first_example_runs_from_a_wheel_with_nowhere_to_cache(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        ROOT / "pyomo_dr", source / "pyomo_dr", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    python("from setuptools import build_meta; build_meta.build_wheel('..')", cwd=source)
    shutil.unpack_archive(next(tmp_path.glob("*.whl")), site, "zip")
    # Files where the cache folders would go stop root too, which permissions would not.
    for package in list(site.rglob("__init__.py")):
        (package.parent / "__pycache__").touch()
    blocked = str(site / "pyomo_dr" / "__pycache__" / "cache")
    env = os.environ | dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    code = examples(ROOT / "README.md")[0]
    printed = python(code + "print(dr.__file__)", cwd=site, env=env).splitlines()
    assert printed == [
        *re.findall(r"^# prints: (.*)", code, re.MULTILINE),
        str(site / "pyomo_dr" / "__init__.py"),
    ]
    assert not list(site.rglob("*.nbi"))


def test_the_source_distribution_holds_what_the_tests_need(tmp_path):
    source, folders = tmp_path / "source", ("pyomo_dr", "tests", "case_studies", "docs")
    for name in folders:
        ignored = shutil.ignore_patterns("__pycache__", ".*")
        shutil.copytree(ROOT / name, source / name, ignore=ignored)
    for name in ("pyproject.toml", "README.md", "MANIFEST.in"):
        shutil.copy(ROOT / name, source)
    wanted = {path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file()}
    python("from setuptools import build_meta; build_meta.build_sdist('..')", cwd=source)
    with tarfile.open(next(tmp_path.glob("*.tar.gz"))) as archive:
        assert wanted - {name.partition("/")[2] for name in archive.getnames()} == set()


def test_kernels_are_cached():
    code = (
        "import pyomo_dr as dr; from pyomo_dr.sweep.kernels import run_supports as kernel;"
        "dr.aggregate(dr.examples.vehicles(dr.Horizon(2), 1)); print(len(kernel.stats.cache_hits))"
    )
    exec(code, {})
    assert python(code, cwd=ROOT) == "1\n"


def test_simple_loads_do_not_load_the_lanes():
    code = (
        "import sys, pyomo_dr as dr; from tests.models import peak_shaving;"
        "model = peak_shaving(dr.examples.mixed_fleet(dr.Horizon(24), 300));"
        "dr.solve(model).schedule(model.flex).cost;"
        "print('pyomo_dr.lp.lanes.method' in sys.modules)"
    )
    assert python(code, cwd=ROOT) == "False\n"


def test_the_sweep_is_compiled_once_for_all_its_kernels():
    from pyomo_dr import jit
    from pyomo_dr.sweep import sweep

    fleet = dr.examples.mixed_fleet(dr.Horizon(24), 900)
    dr.aggregate(fleet)
    dr.solve(peak_shaving(fleet))
    edition = jit.edition(ROOT / "pyomo_dr" / "sweep")
    forms = Path(sweep.sweep.stats.cache_path).glob(f"sweep.sweep_{edition}-*.nbc")
    assert len(list(forms)) == 1


def test_a_changed_file_renews_the_kernels_with_a_notice_and_no_stale_files(tmp_path):
    shutil.copy(ROOT / "pyomo_dr" / "jit.py", tmp_path)
    (tmp_path / "pyomo_dr").mkdir()  # with only what that needs, which is quicker to import
    (tmp_path / "pyomo_dr" / "__init__.py").touch()
    shutil.copy(ROOT / "pyomo_dr" / "clock.py", tmp_path / "pyomo_dr")
    (tmp_path / "caller.py").write_text("import jit, called\nask = jit.kernel(lambda: called.x())")
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    code = (
        "import sys, time, caller; from pyomo_dr import clock; sys.stderr = sys.stdout;"
        "print(caller.ask(), time.monotonic() - clock.now() > 0.01)"
    )

    def lines():
        return python(code, cwd=tmp_path, env=env).splitlines()

    (others := tmp_path / "__pycache__" / "theirs.work-3.py311.nbi").parent.mkdir()
    others.touch()
    for value in ("1", "22"):
        (tmp_path / "called.py").write_text(f"import jit\nx = jit.routine(lambda: {value})")
        notice, answer = lines()
        assert "compiling" in notice and answer == f"{value} True"  # which no time limit counts
        assert len(list(tmp_path.rglob("call*.nbi"))) == 2 and others.exists()
    assert lines() == ["22 False"]
