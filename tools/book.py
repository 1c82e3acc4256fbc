"""Build the book into _build/html, with warnings as errors."""

import subprocess
import sys

from tools.execute import ROOT, execute

if __name__ == "__main__":
    execute(ROOT)
    command = ["jupyter-book", "build", str(ROOT), "--all", "-W", "-n", "--keep-going"]
    sys.exit(subprocess.call(command))
