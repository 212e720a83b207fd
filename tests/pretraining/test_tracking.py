"""With the real client, offline."""

import json
import os
import signal
import sys

import psutil
import pytest
import wandb
from wandb.proto.wandb_internal_pb2 import Record

from ssl_eeg.errors import InputError
from ssl_eeg.pretraining.tracking import WandbTracker
from tests.pretraining.pools import in_new_process
from tests.pretraining.test_resume import STEP, on_call, run, stopped

pytestmark = pytest.mark.usefixtures("no_pictures")

BLOCK, HEADER = 32768, 7


def records(path):
    """What the client logged. The file is a LevelDB log, after a header of its own."""
    content, at, parts = path.read_bytes(), HEADER, b""
    while at + HEADER <= len(content):
        size, kind = int.from_bytes(content[at + 4 : at + 6], "little"), content[at + 6]
        parts += content[at + HEADER : at + HEADER + size]
        if kind in (1, 4):  # whole, or the last of several parts
            yield Record.FromString(parts)
            parts = b""
        at += HEADER + size
        at += -at % BLOCK if -at % BLOCK < HEADER else 0


def values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


@pytest.fixture
def home(tmp_path, monkeypatch):
    for name in ("DIR", "CACHE_DIR", "CONFIG_DIR", "DATA_DIR"):
        monkeypatch.setenv(f"WANDB_{name}", str(tmp_path))
    yield tmp_path
    wandb.teardown()


def test_one_run_holds_recipe_losses_pictures_and_checkpoint_across_a_resume(home):
    stopped(home / "encoder", wandb="trial")
    run(home / "encoder", wandb="trial", resume=True)
    wandb.teardown()
    logged = [
        item for path in sorted(home.glob("wandb/offline*/*.wandb")) for item in records(path)
    ]
    starts = [item.run for item in logged if item.HasField("run")]
    assert len(starts) >= 2 and len({(item.run_id, item.project) for item in starts}) == 1
    assert starts[0].project == "trial"
    settings = {k: v for item in logged for k, v in values(item.config.update).items()}
    assert settings["pretrain"]["steps"] == 36 and settings["seed"] == 0
    history = [values(item.history.item) for item in logged if item.HasField("history")]
    rows = [row for row in history if "train_loss" in row]
    assert [row["step"] for row in rows] == list(range(3, 37, 3))
    assert all(row["trials_per_second"] > 0 and row["validation_loss"] > 0 for row in rows)
    pictures = {
        path.name.split("_")[0] for path in home.glob("wandb/offline*/files/media/images/*")
    }
    assert pictures == {"loss", "reconstruction", "embeddings"}
    (artifact,) = [item.artifact for item in logged if item.artifact.type == "model"]
    assert {item.path for item in artifact.manifest.contents} == {
        "config.json",
        "model.safetensors",
    }
    assert [item.exit.exit_code for item in logged if item.HasField("exit")] == [1, 0]
    assert not any("secret" in str(item) for item in logged)


def test_sigterm_to_every_process_of_the_job_loses_no_record(home, monkeypatch):
    def signal_the_job(*_):
        services = [child for child in psutil.Process().children() if "wandb" in child.name()]
        for pid in (services[-1].pid, os.getpid()):
            os.kill(pid, signal.SIGTERM)
        psutil.wait_procs(services[-1:], timeout=5)

    on_call(monkeypatch, *STEP, 10, signal_the_job)
    with pytest.raises(SystemExit):
        run(home / "encoder", wandb="trial")
    wandb.teardown()  # as at exit: it waits for the record to be written
    logged = [item for path in home.glob("wandb/offline*/*.wandb") for item in records(path)]
    rows = [values(item.history.item) for item in logged if item.HasField("history")]
    assert {row["step"] for row in rows if "train_loss" in row} == {3, 6, 9}
    assert len({item.run.run_id for item in logged if item.HasField("run")}) == 1


def test_an_outage_at_the_end_is_not_waited_out(home):
    with (tracker := WandbTracker("trial", None)):
        assert 0 < tracker.experiment.settings.finish_timeout <= 300


def test_an_outage_as_a_run_resumes_does_not_stop_it(home, monkeypatch, caplog):
    def unreachable(mode, **options):
        if mode != "offline":
            raise wandb.errors.CommError("Run initialization has timed out")
        return start(mode=mode, **options)

    stopped(home / "encoder", 30, wandb="trial")
    start = wandb.init
    monkeypatch.setattr(wandb, "init", unreachable)
    assert (run(home / "encoder", wandb="trial", resume=True) / "config.json").exists()
    assert "`wandb sync`" in caplog.text
    with pytest.raises(InputError, match="--wandb trial: Run initialization"):
        run(home / "new", wandb="trial")


def test_a_bad_project_name_is_a_plain_mistake(home):
    with pytest.raises(InputError, match="--wandb a/b"):
        run(home / "encoder", wandb="a/b")
    assert not list(home.glob("encoder*"))


def test_trouble_with_the_service_does_not_cost_the_run(home, monkeypatch, caplog):
    def refuse(*_):
        raise BrokenPipeError

    monkeypatch.setattr(wandb.Run, "log", refuse)
    assert (run(home / "encoder", wandb="trial", settings={"steps": 1}) / "config.json").exists()
    assert "wandb could not log" in caplog.text


def _offline(out):
    for name in [name for name in sys.modules if name.startswith("wandb")]:
        del sys.modules[name]
    network = []
    sys.addaudithook(lambda event, _: event.startswith("socket.") and network.append(event))
    run(out, settings={"steps": 2})
    assert not network and "wandb" not in sys.modules


def test_without_the_flag_no_socket_is_opened_and_wandb_is_not_imported(tmp_path):
    assert in_new_process(_offline, tmp_path / "encoder") == 0
