"""With the real client, offline."""

import json
import sys

import pytest
import wandb
from wandb.proto.wandb_internal_pb2 import Record

from ssl_eeg.errors import InputError
from tests.pretraining.pools import in_new_process
from tests.pretraining.test_resume import run, stopped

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
    return {each.key or ".".join(each.nested_key): json.loads(each.value_json) for each in items}


@pytest.fixture
def home(tmp_path, monkeypatch):
    for name in ("DIR", "CACHE_DIR", "CONFIG_DIR", "DATA_DIR"):
        monkeypatch.setenv(f"WANDB_{name}", str(tmp_path))
    yield tmp_path
    wandb.teardown()


def test_one_run_holds_recipe_losses_pictures_and_checkpoint_across_a_resume(home):
    stopped(home / "encoder", wandb="trial")
    run(home / "encoder", wandb="trial", resume=True)
    logged = [
        each for path in sorted(home.glob("wandb/offline*/*.wandb")) for each in records(path)
    ]
    starts = [each.run for each in logged if each.HasField("run")]
    assert len(starts) >= 2 and len({(each.run_id, each.project) for each in starts}) == 1
    assert starts[0].project == "trial"
    settings = {k: v for each in logged for k, v in values(each.config.update).items()}
    assert settings["pretrain"]["steps"] == 36 and settings["seed"] == 0
    history = [values(each.history.item) for each in logged if each.HasField("history")]
    rows = [row for row in history if "train_loss" in row]
    assert [row["step"] for row in rows] == list(range(3, 37, 3))
    assert all(row["trials_per_second"] > 0 and row["validation_loss"] > 0 for row in rows)
    pictures = {
        path.name.split("_")[0] for path in home.glob("wandb/offline*/files/media/images/*")
    }
    assert pictures == {"loss", "reconstruction"}
    (artifact,) = [each.artifact for each in logged if each.artifact.type == "model"]
    assert {each.path for each in artifact.manifest.contents} == {
        "config.json",
        "model.safetensors",
    }
    assert [each.exit.exit_code for each in logged if each.HasField("exit")] == [1, 0]
    assert not any("secret" in str(each) for each in logged)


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
