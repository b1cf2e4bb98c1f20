import shutil
import subprocess
import sys

import pytest

from edge.cli import main
from edge.cli.completion import SHELLS
from sim_harness.cli import main as bench_main


def offered(script, line, folder):
    """What bash offers for the last word of the line."""
    words = line.split(" ")
    ask = (
        f"COMP_WORDS=({' '.join(map(repr, words))}); COMP_CWORD={len(words) - 1}; "
        f'COMP_LINE={line!r}; $(complete -p {words[0]} | sed "s/.*-F //; s/ .*//"); '
        'echo "${COMPREPLY[@]}"'
    )
    done = subprocess.run(
        ["bash"], input=f"{script}\n{ask}", cwd=folder, capture_output=True, text=True, check=True
    )
    return done.stdout.split()


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
@pytest.mark.parametrize(
    ("program", "line", "expected"),
    [
        (main, "rotorwatch ana", ["analyze"]),
        (main, "rotorwatch analyze --cal", ["--calibration"]),
        (main, "rotorwatch analyze --config tur", ["turbine.toml"]),
        (main, "rotorwatch export au", ["audit"]),
        (bench_main, "rotorwatch-sim rec", ["record"]),
    ],
)
def test_bash_completes_commands_flags_files_and_choices(program, line, expected, tmp_path, capsys):
    (tmp_path / "turbine.toml").touch()
    assert program(["completion", "bash"]) == 0
    assert offered(capsys.readouterr().out, line, tmp_path) == expected


@pytest.mark.parametrize("shell", SHELLS)
def test_each_shell_gets_the_flags(shell, capsys):
    assert main(["completion", shell]) == 0
    assert "weighted" in capsys.readouterr().out


def test_without_the_extra_it_says_what_to_install(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "shtab", None)
    assert main(["completion", "bash"]) == 2
    assert "rotorwatch[completion]" in capsys.readouterr().err
