"""The command line, run in this process."""

import sys

import pytest

from structwatch.daemon.cli import main


def command_line(monkeypatch, capsys):
    """A function that checks a command's exit status, and returns all that it printed."""

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["structwatch", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as ending:
            main()
        printed = "".join(capsys.readouterr())
        assert ending.value.code == status, printed
        return printed

    return run
