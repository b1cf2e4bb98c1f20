import subprocess
import sys
from pathlib import Path

LINT = "import sys, importlinter.cli as cli; sys.exit(cli.lint_imports(no_cache=True))"


def test_imports_go_one_way():
    """In a process of its own, since the linter switches off every logger that exists."""
    assert (
        subprocess.run([sys.executable, "-c", LINT], cwd=Path(__file__).parents[1]).returncode == 0
    )
