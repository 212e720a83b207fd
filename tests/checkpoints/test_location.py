"""Hub ids and `builtin:` names in place of folders."""

import errno
import shutil
from pathlib import Path

import numpy as np
import pytest

import ssl_eeg
from ssl_eeg.checkpoints import location
from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.cli.main import main
from tests.checkpoints.hub_server import Repo


@pytest.fixture
def published(hub, encoder, model):
    """`lab/errp`: the encoder at v1, then the model. Returns the encoder's commit."""
    first = ssl_eeg.publish(encoder, "lab/errp", tag="v1").commit
    ssl_eeg.publish(model, "lab/errp", overwrite=True)
    hub.requests.clear()
    return first


def is_model(source):
    return read_checkpoint(source).head is not None


def test_revisions(published):
    assert is_model("lab/errp") and is_model("lab/errp@main")
    assert not is_model("lab/errp@v1") and not is_model(f"lab/errp@{published}")


def test_a_branch_is_followed_but_a_cached_commit_asks_nothing(hub, published, encoder):
    assert is_model("lab/errp") and not is_model(f"lab/errp@{published}")
    hub.requests.clear()
    assert not is_model(f"lab/errp@{published}") and not hub.requests
    ssl_eeg.publish(encoder, "lab/errp", overwrite=True)
    assert not is_model("lab/errp")


def test_what_was_fetched_works_offline(published, unplug):
    assert is_model("lab/errp")
    unplug()
    assert is_model("lab/errp")
    with pytest.raises(
        ssl_eeg.InputError, match=r"no cached copy of lab/errp@v1.*cannot be reached"
    ):
        read_checkpoint("lab/errp@v1")


def test_offline_mode_asks_nothing(hub, published, monkeypatch):
    read_checkpoint("lab/errp@v1")
    hub.requests.clear()
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    assert ssl_eeg.inspect("lab/errp@v1")["kind"] == "encoder" and not hub.requests


def test_a_broken_update_keeps_the_old_copy(hub, published, encoder, unplug):
    assert is_model("lab/errp")
    ssl_eeg.publish(encoder, "lab/errp", overwrite=True)
    hub.failing["model.safetensors"] = 403
    assert is_model("lab/errp")
    unplug()
    assert is_model("lab/errp")


@pytest.mark.usefixtures("no_pictures", "no_estimate")
def test_every_command_takes_an_id(published, workspace, cohort):
    new, pool = workspace / "new-person", workspace / "recordings"
    quick = ["--methods", "checkpoint-frozen", "--protocol", "within-subject"]
    for words in [
        ["inspect", "lab/errp@v1"],
        ["finetune", "lab/errp@v1", pool, "--out", "tuned", "--trials", "10"],
        ["predict", "lab/errp", new, "--out", "p.csv"],
        ["benchmark", new, "--checkpoint", "lab/errp@v1", "--out", "report", *quick],
        ["explain", "lab/errp", new, "--out", "maps", "--rounds", "1"],
        ["stream", "lab/errp", "--replay", new, "--speed", "inf"],
        ["publish", "lab/errp@v1", "lab/copy"],
    ]:
        assert main(words) == 0, words
    assert len(ssl_eeg.Classifier("lab/errp").predict(cohort["06"])) == len(cohort["06"])
    assert len(ssl_eeg.Embedder("lab/errp@v1").fit_transform(cohort["06"])) == len(cohort["06"])
    assert ssl_eeg.load_encoder("lab/errp@v1", cohort["06"]).n_tokens > 1


def test_what_is_on_disk_is_never_looked_up(hub, published, encoder):
    shutil.copytree(encoder, "lab/errp")
    assert not is_model("lab/errp") and not hub.requests
    assert is_model("lab/errp@main")


@pytest.mark.parametrize(
    "slip", ["modle", "runs/modle", "./lab/errp", "/lab/errp", "a/b/c", "x/y.fif", Path("lab/errp")]
)
def test_a_mistyped_path_is_not_sent_to_the_hub(hub, slip):
    Path("runs").mkdir()
    with pytest.raises(ssl_eeg.InputError, match="There is no folder"):
        read_checkpoint(slip)
    assert not hub.requests


def test_what_the_hub_does_not_have(hub, published, monkeypatch):
    hub.repos["lab/empty"], hub.repos["lab/llm"] = Repo(private=False), Repo(private=False)
    hub.repos["lab/llm"].commit({"config.json": b"{}", "model.safetensors": b"large"})
    for source, words in [
        ("lab/typo", "no folder lab/typo.*no such model"),
        ("lab/errp@v9", "no tag, branch or commit 'v9'"),
        ("lab/empty", "not an ssl-eeg checkpoint"),
        ("lab/llm", "not an ssl-eeg checkpoint"),
    ]:
        with pytest.raises(ssl_eeg.InputError, match=words):
            read_checkpoint(source)
    assert not any("safetensors" in path for _, path, _ in hub.requests)
    monkeypatch.delenv("HF_TOKEN")
    with pytest.raises(ssl_eeg.InputError, match="private, log in"):
        read_checkpoint("lab/errp")


@pytest.mark.parametrize(
    ("part", "page", "cause"),
    [
        ("/", b"<html>Log in to the guest network</html>", "login page"),
        ("/", b'{"captive": true}', "does not describe a model"),
        ("/resolve/", b"<html>Log in</html>", "cannot be reached"),
    ],
)
def test_a_captive_portal_is_like_being_offline(hub, published, part, page, cause):
    assert is_model("lab/errp")
    hub.portal[part] = page
    assert is_model("lab/errp")
    with pytest.raises(ssl_eeg.InputError, match=f"no cached copy.*{cause}"):
        read_checkpoint("lab/errp@v1")


def test_a_transfer_that_breaks_off(hub, published, model, monkeypatch):
    monkeypatch.setattr("time.sleep", lambda seconds: None)  # between the client's retries
    hub.cut_short = "model.safetensors"
    with pytest.raises(ssl_eeg.InputError, match="no cached copy"):
        read_checkpoint("lab/errp")
    hub.cut_short = None
    assert is_model("lab/errp")
    hub.repos["lab/errp"].commit({"model.safetensors": b"newer"})
    hub.cut_short = "model.safetensors"
    assert is_model("lab/errp")


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (RuntimeError("CAS service error"), r"download failed \(CAS service error"),
        (OSError("Consistency check failed"), r"download failed \(Consistency"),
        (OSError(errno.ENOSPC, "No space left on device"), "No space left.*HF_HOME"),
    ],
)
def test_other_errors_of_a_transfer(published, monkeypatch, error, words):
    def fail(*_, **__):
        raise error

    assert is_model("lab/errp")
    monkeypatch.setattr("huggingface_hub.HfApi.hf_hub_download", fail)
    assert is_model("lab/errp")
    with pytest.raises(ssl_eeg.InputError, match=words):
        read_checkpoint("lab/errp@v1")


@pytest.mark.parametrize("token", ["hf_other", ""])
def test_a_gated_model_is_called_gated(hub, published, monkeypatch, token):
    hub.repos["lab/errp"].private, hub.repos["lab/errp"].gated = False, True
    monkeypatch.setenv("HF_TOKEN", token)
    with pytest.raises(ssl_eeg.InputError, match=f"is gated. Ask for access at {hub.url}/lab/errp"):
        read_checkpoint("lab/errp")


def test_a_classifier_keeps_its_answers_when_the_branch_moves(hub, published, encoder, cohort):
    classifier, epochs = ssl_eeg.Classifier("lab/errp"), cohort["06"][:5]
    before = classifier.predict_proba(epochs)
    ssl_eeg.publish(encoder, "lab/errp", overwrite=True)
    hub.requests.clear()
    np.testing.assert_array_equal(classifier.predict_proba(epochs), before)
    assert not hub.requests


def test_a_builtin_name_is_never_a_path_or_a_hub_id(hub, encoder, model, tmp_path, monkeypatch):
    monkeypatch.setattr(location, "BUILTIN_FOLDER", tmp_path / "shipped")
    with pytest.raises(ssl_eeg.InputError, match=r"missing from .* Install ssl-eeg again"):
        read_checkpoint("builtin:base")
    shipped = shutil.copytree(encoder, tmp_path / "shipped/base-v2")
    shutil.copytree(model, "builtin:base")
    for source in ("builtin:base", "builtin:base-v2", Path("builtin:base")):
        assert location.locate(source) == shipped
    assert is_model("./builtin:base")
    for source in ("builtin:bsae", "builtin:", "builtin:../../builtin:base", "builtin:lab/errp"):
        with pytest.raises(ssl_eeg.InputError, match="Known: builtin:base, builtin:base-v2"):
            read_checkpoint(source)
    assert not hub.requests
