import logging
import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

SCRIPT = Path(__file__).parents[2] / "scripts" / "results.py"


@pytest.mark.usefixtures("no_pictures")
def test_runs_of_some_methods_add_up_to_one_table(workspace, tmp_path, monkeypatch, capsys, caplog):
    (tmp_path / "antisaccade").symlink_to(workspace / "recordings")  # simulated, under that name
    script, out = runpy.run_path(str(SCRIPT)), tmp_path / "out"
    script["NETWORKS"].append("majority")  # a quick stand-in, to be left out of few-shot
    monkeypatch.setattr(logging, "basicConfig", lambda **_: None)
    caplog.set_level(logging.INFO, "ssl_eeg")
    for methods in ("rlda,cca", "majority", "rlda"):
        capsys.readouterr()
        flags = ["--out", str(out), "--datasets", "antisaccade", "--methods", methods]
        monkeypatch.setattr(sys, "argv", ["results.py", str(tmp_path), *flags])
        script["main"]()
    assert "Reusing 12 of 12" in caplog.text
    results = pd.read_csv(out / "antisaccade.csv")
    assert results.groupby("method").size().to_dict() == {"majority": 2 * 5, "rlda": 3 * 5}
    zero = results.query("protocol == 'cross-subject' and method == 'rlda'").auroc.mean()
    tables = capsys.readouterr().out
    assert f"| `rlda` | **{zero:.3f}** | **{zero:.3f}** |" in tables
    assert tables.count("| `majority` | 0.500 | 0.500 |") == 2
    assert (out / "results.png").exists()
