import json
import shlex

import pytest

from meterseal.cli import main


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Runs a command in this process, checks its exit status, and returns its JSON or text."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        capfd.readouterr()
        code = main(shlex.split(line))
        out, err = capfd.readouterr()
        assert code == status, out + err
        if status and err:
            assert (out, err.count("\n")) == ("", 1)
            return err
        return json.loads(out) if "--json" in line else out

    return run
