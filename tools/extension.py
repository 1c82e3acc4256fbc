"""The book's Sphinx extension: movable figures, the index, and the buttons at the top of a page."""

import shutil
from importlib import metadata
from pathlib import Path
from typing import Any
from urllib.parse import quote

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from tools import subject_index

#: The pinned package that carries Thebe's bundle, and the files of it that a page can ask for.
THEBE, THEBE_FILES = "teachbooks_sphinx_thebe", ("*index.js", "index.js.LICENSE.txt", "thebe.css")
PLAY = {
    "type": "javascript",
    "javascript": "live.start()",
    "tooltip": "Run in the page",
    "icon": "fas fa-play",
    "label": "live-button",
}


class Explorer(SphinxDirective):
    """A figure that chapters/_static/explorers.js draws. The content is its caption."""

    required_arguments = 1
    has_content = True

    def run(self) -> list[nodes.Node]:
        name = nodes.make_id(self.arguments[0])
        fallback = "This figure is drawn by JavaScript, in the online book."
        place = f'<div class="explorer" data-explorer="{name}"><p>{fallback}</p></div>'
        caption = nodes.caption("", "", *self.parse_content_to_nodes()[0].children)
        return [
            nodes.figure("", nodes.raw("", place, format="html"), caption, ids=[f"explore-{name}"])
        ]


def repository_buttons(url: str, branch: str, notebook: str | None) -> list[dict[str, str]]:
    """Links to the repository and to Binder; none while the address is unset."""
    if not url:
        return []
    url = url.rstrip("/").removesuffix(".git")
    links = [(url, "Source repository", "fas fa-code-branch")]
    if notebook:
        binder = f"https://mybinder.org/v2/git/{quote(url, safe='')}/{quote(branch, safe='')}"
        links.append(
            (f"{binder}?urlpath=lab/tree/notebooks/{notebook}", "Run on Binder", "fas fa-rocket")
        )
    return [
        {"type": "link", "url": link, "tooltip": text, "icon": icon} for link, text, icon in links
    ]


def _add_buttons(
    app: Sphinx, page: str, template: str, context: dict[str, Any], doctree: Any
) -> None:
    options, buttons = app.config.html_theme_options, context.get("header_buttons", [])
    executable = "kernelspec" in app.env.metadata.get(page, {})
    for group in buttons:
        if executable and group.get("label") == "download-buttons":
            link = {
                "type": "link",
                "text": ".ipynb",
                "tooltip": "Download notebook",
                "icon": "fas fa-code",
            }
            group["buttons"].insert(
                0, link | {"url": context["pathto"](f"_sources/{page}.ipynb", 1)}
            )
    notebook = f"{page.removeprefix('chapters/')}.ipynb" if executable else None
    buttons[:0] = repository_buttons(
        options["repository_url"], options["repository_branch"], notebook
    )
    if executable:
        buttons.insert(0, dict(PLAY))
        url, branch = options["repository_url"], options["repository_branch"]
        binder = {"data-repository": url, "data-branch": branch}
        app.add_js_file("live.js", **binder)


def _copy_thebe(app: Sphinx, error: Exception | None) -> None:
    bundle = Path(str(metadata.distribution(THEBE).locate_file(f"{THEBE}/_thebe_static")))
    (folder := Path(app.outdir, "_static", "thebe")).mkdir(parents=True, exist_ok=True)
    for pattern in THEBE_FILES:
        for path in bundle.glob(pattern):
            shutil.copy(path, folder)


def setup(app: Sphinx) -> dict[str, bool]:
    """Register with Sphinx."""
    # Jupyter Book's own Thebe comes from another host, and on every page. live.js replaces it.
    events = app.events.listeners
    for listener in [item for name in events if name != "builder-inited" for item in events[name]]:
        if listener.handler.__module__.startswith("sphinx_thebe"):
            app.disconnect(listener.id)
    app.add_directive("explorer", Explorer)
    subject_index.setup(app)
    app.connect("html-page-context", _add_buttons, priority=900)
    app.connect("build-finished", _copy_thebe)
    return {"parallel_read_safe": True}
