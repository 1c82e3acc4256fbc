"""Run the chapters side by side, into the cache that Jupyter Book reads."""

import hashlib
import os
import shutil
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jupytext
from jupyter_cache import get_cache
from jupyter_cache.base import CacheBundleIn
from nbclient import NotebookClient
from nbformat import NotebookNode

ROOT = Path(__file__).resolve().parents[1]


def _fingerprint() -> str:
    """The cache knows only the code of the cells; results also depend on these."""
    digest = hashlib.sha256(os.environ.get("PROJIS_SEED", "").encode())
    for path in [ROOT / "requirements.txt", *sorted((ROOT / "projis").rglob("*.py"))]:
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _run(path: Path) -> NotebookNode:
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(jupytext.read(path), timeout=900, record_timing=False)
        return client.execute(cwd=folder)


def execute(source: Path) -> None:
    """Bring the cache of the book in ``source`` up to date."""
    os.environ.update(PROJIS_PROGRESS="0", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    folder = source / "_build" / ".jupyter_cache"
    stamp = folder / _fingerprint()
    if not stamp.exists():
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        stamp.touch()
    cache = get_cache(folder)

    def store(path: Path, notebook: NotebookNode) -> None:
        bundle = CacheBundleIn(notebook, str(path))
        cache.cache_notebook_bundle(bundle, check_validity=False, overwrite=True)

    stale = []
    for path in sorted((source / "chapters").rglob("*.md")):
        if "{code-cell}" in path.read_text("utf-8"):
            try:  # stored again so that edited captions and tags reach the page
                store(path, cache.merge_match_into_notebook(jupytext.read(path), cell_meta=())[1])
            except KeyError:
                stale.append(path)
    with ProcessPoolExecutor() as pool:
        for path, notebook in zip(stale, pool.map(_run, stale), strict=True):
            store(path, notebook)
            print("ran", path.relative_to(source), flush=True)
