"""The package stands without the checkout and without the book's dependencies."""

import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
SCRIPT = """
import importlib, pkgutil, sys
class WithoutExtras:
    def find_spec(name, path, target=None):
        if name in ["IPython", "jupytext", "myst_nb", "sphinx", "pytest", "distributed"]:
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, WithoutExtras)
sys.path.insert(0, "site")
import projis
assert "matplotlib" not in sys.modules
for module in pkgutil.walk_packages(projis.__path__, "projis."):
    importlib.import_module(module.name)
print(projis.__file__, projis.project([[0.25]]).variances)
"""


def test_the_wheel_holds_every_module(tmp_path):
    shutil.copytree(ROOT / "projis", tmp_path / "source" / "projis")
    for name in ["pyproject.toml", "README.md", "LICENSE"]:
        shutil.copy(ROOT / name, tmp_path / "source")
    install = [
        "pip",
        "install",
        "-q",
        "--no-deps",
        "--no-build-isolation",
        "-t",
        "site",
        "./source",
    ]
    subprocess.run([sys.executable, "-m", *install], cwd=tmp_path, check=True)
    output = subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=tmp_path, text=True)
    assert output.split() == [str(tmp_path / "site" / "projis" / "__init__.py"), "[0.25]"]

    def modules(folder):
        return {path.relative_to(folder) for path in (folder / "projis").rglob("*.py")}

    assert modules(tmp_path / "site") == modules(ROOT)
