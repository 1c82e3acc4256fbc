"""Serve the book together with a kernel, so that its cells run in the page.

Whoever reaches the kernel can run any code. So the server listens on loopback only, wants a token
that is made for this run, and refuses requests from the pages of any other origin. The token is
printed and never written into the site.
"""

import argparse
import os
import secrets
import tempfile
from pathlib import Path
from typing import Any

from jupyter_server.auth.identity import IdentityProvider, User
from jupyter_server.serverapp import ServerApp
from tornado.web import RequestHandler, StaticFileHandler
from traitlets.config import Config

from tools import pages

LOOPBACK, PORT = "127.0.0.1", 8890
#: Seconds after which the kernel of a closed page is ended.
ABANDONED = 300
#: A page holds the token, so the browser must let it load nothing from another host. Thebe and
#: MathJax need inline code and ``eval``.
POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:"


class _TokenAndOrigin(IdentityProvider):
    """Jupyter alone would take a token from any origin, and a cookie in place of the token."""

    async def get_user(self, handler: RequestHandler) -> User | None:
        own = f"http://{handler.request.host}"
        if handler.request.headers.get("Origin", own) != own:
            return None
        return await self.get_user_token(handler)

    def is_token_authenticated(self, handler: RequestHandler) -> bool:
        return handler.current_user is not None

    @property
    def login_available(self) -> bool:
        return False


class _Pages(StaticFileHandler):
    def set_extra_headers(self, path: str) -> None:
        self.set_header("Content-Security-Policy", POLICY)


class _Server(ServerApp):
    """No setting or extension that is installed on this machine may open it wider."""

    def load_config_file(self, *_: Any, **__: Any) -> None:
        """Read none."""

    def find_server_extensions(self) -> None:
        """Load none."""


def serve(site: Path, port: int) -> None:
    """Serve ``site`` under /book/ until interrupted, on ``port`` or the next free one."""
    token = secrets.token_hex(24)
    os.environ["PROJIS_PROGRESS"] = "0"
    with tempfile.TemporaryDirectory() as folder:
        settings = {
            "ip": LOOPBACK,
            "port": port,
            "root_dir": folder,
            "identity_provider_class": _TokenAndOrigin,
            "terminals_enabled": False,
            "allow_root": True,
            "answer_yes": True,
            "log_level": "ERROR",
        }
        culling = {"cull_idle_timeout": ABANDONED, "cull_interval": ABANDONED // 5}
        server = _Server(
            config=Config(
                ServerApp=settings, IdentityProvider={"token": token}, MappingKernelManager=culling
            )
        )
        server.initialize([])
        book = {"path": str(site), "default_filename": "index.html"}
        server.web_app.add_handlers(LOOPBACK, [(r"/book/(.*)", _Pages, book)])
        address = f"http://{LOOPBACK}:{server.port}/book/{pages.names()[0]}.html#token={token}"
        # Jupyter opens its port from the event loop, so the address is printed from there too.
        server.io_loop.add_callback(print, f"Open {address}\nPress Ctrl-C to stop.", flush=True)
        server.start()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Serve the book, with cells that run in the page.")
    parser.add_argument("--port", type=int, default=PORT)
    serve(pages.ROOT / "_build" / "html", parser.parse_args().port)
