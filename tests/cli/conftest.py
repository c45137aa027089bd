import sys
from subprocess import CompletedProcess

import pytest

from pipedrift.cli.main import main
from pipedrift.offline import tuning


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """As `run_cli`, in `tmp_path` and in this process, to save a second of imports."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tuning, "tune_for_batches", lambda: None)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # `main` sets it, and this undoes that

    def cli(*arguments):
        monkeypatch.setattr(sys, "argv", ["pipedrift", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return CompletedProcess(arguments, ended.value.code, *capsys.readouterr())

    return cli
