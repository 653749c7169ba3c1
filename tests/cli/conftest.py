import sys

import pytest
from samples import counts

from zibayes.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    counts("zinb", 120, sd=0.5).to_csv("d.csv", index=False)

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["zibayes", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        out, err = capsys.readouterr()
        assert stopped.value.code == status, err
        return out if status == 0 else out + err

    return run
