"""Publishing, through the real client."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from safetensors.numpy import load

import ssl_eeg
from ssl_eeg.cli.main import main
from ssl_eeg.outputs import NOTES_LINE

FILES = {"README.md", "config.json", "model.safetensors"}


def test_one_private_commit_with_a_tag(hub, model, capsys):
    assert main(["publish", model, "lab/errp", "--tag", "v1"]) == 0
    repo = hub.repos["lab/errp"]
    assert repo.private and set(repo.files) == FILES
    assert sum("/commit/" in path for _, path, _ in hub.requests) == 1
    assert repo.refs["v1"] == repo.refs["main"]
    assert repo.files["model.safetensors"] == (model / "model.safetensors").read_bytes()
    assert f"lab/errp@v1 (private) as commit {repo.refs['v1']}" in capsys.readouterr().out


def test_a_dry_run_needs_no_token_sends_nothing_and_shows_what_would_go(hub, model, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delenv("HF_TOKEN")
        planned = ssl_eeg.publish(model, "lab/errp", dry_run=True, public=True)
    assert not hub.requests and planned.commit is None
    assert all(name in str(planned) for name in FILES) and "## Limits" in str(planned)
    ssl_eeg.publish(model, "lab/errp", public=True)
    assert hub.repos["lab/errp"].files == planned.files and not hub.repos["lab/errp"].private


def test_a_folder_gets_what_the_hub_would_and_nothing_is_sent(hub, model, personal, capsys):
    words = ["publish", model, "--folder", "archive", "--licence", "mit"]
    assert main([*words, "--dry-run"]) == 0 and not Path("archive").exists()
    assert main(words) == 0 and not hub.requests
    written = {file.name: file.read_bytes() for file in Path("archive").iterdir()}
    planned = ssl_eeg.publish(model, "lab/errp", dry_run=True, licence="mit").files
    assert b"license: mit" in written.pop("README.md")
    assert written == {name: planned[name] for name in FILES - {"README.md"}}
    for mistake, advice in [
        (words, "another --folder, or add --overwrite"),
        (words[:2], "either REPO_ID"),
        ([*words, "lab/errp"], "either REPO_ID"),
        ([*words, "--public"], "for the Hub"),
        (["publish", personal, "--folder", "mine"], "--allow-personal"),
    ]:
        assert main(mistake) == 2 and advice in capsys.readouterr().err


@pytest.mark.usefixtures("no_pictures")
def test_nothing_private_leaves(hub, cohort, tmp_path):
    home = tmp_path / "ward-seven"
    home.mkdir()
    for name, epochs in zip(("Quillon", "Zephyrine"), cohort.values(), strict=False):
        epochs.save(home / f"sub-{name}-epo.fif", verbose=False)
    recipe = {"pretrain": {"steps": 2, "weights": {"ward-seven": 2}}}
    encoder = ssl_eeg.pretrain(home, home / "encoder", config=recipe, subjects="Quillon,Zephyrine")
    model = ssl_eeg.finetune(encoder, sorted(home.glob("*.fif")), home / "Quillon-model")
    for stray in ("optimiser.pt", "reconstruction.png", ".env"):
        (model / stray).write_text("Quillon")
    with (model / "model.safetensors").open("rb") as weights:
        shapes = {array.shape for array in load(weights.read()).values()}
    config = json.loads((model / "config.json").read_text())
    config["pretraining"]["settings"] |= {"wandb": "Quillon", "inner": {"log": str(home)}}
    config["pretraining"]["earlier"] = [config["pretraining"].copy()]
    (model / "config.json").write_text(json.dumps(config))

    ssl_eeg.publish(model, "lab/errp")
    assert set(hub.repos["lab/errp"].files) == FILES
    sent = b"".join([*hub.repos["lab/errp"].files.values(), *(body for *_, body in hub.requests)])
    for secret in ("Quillon", "Zephyrine", "ward-seven", str(tmp_path), "hf_write"):
        assert secret.encode() not in sent
    layout = config["head"]["layout"]
    assert (len(layout["channels"]), layout["n_samples"]) not in {shape[-2:] for shape in shapes}


def test_notes_below_the_line_are_kept_and_edits_above_it_are_not(hub, model, tmp_path, caplog):
    copy = shutil.copytree(model, tmp_path / "copy")
    card = (copy / "README.md").read_text()
    (copy / "README.md").write_text(card + "\n## Citation\n\nCite *us*.\n")
    sent = ssl_eeg.publish(copy, "lab/errp", dry_run=True).files["README.md"].decode()
    assert sent.endswith(f"{NOTES_LINE}\n\n## Citation\n\nCite *us*.\n")
    assert "was edited" not in caplog.text
    (copy / "README.md").write_text(card.replace("## Use", "## Use\n\nAsk Quillon."))
    assert b"Quillon" not in ssl_eeg.publish(copy, "lab/errp", dry_run=True).files["README.md"]
    assert "was edited" in caplog.text


def test_a_personal_model_takes_a_flag(hub, personal, capsys):
    for extra in ([], ["--dry-run"]):
        assert main(["publish", personal, "lab/me", *extra]) == 2
        assert "--allow-personal" in capsys.readouterr().err
    assert not hub.requests
    assert main(["publish", personal, "lab/me", "--allow-personal"]) == 0
    assert b"fitted to one person" in hub.repos["lab/me"].files["README.md"]


@pytest.mark.usefixtures("no_estimate")
def test_so_does_a_new_head_on_an_encoder_tuned_to_one_person(hub, encoder, workspace, tmp_path):
    recipe = {"finetune": {"mode": "full", "steps": 2}}
    tuned = ssl_eeg.finetune(encoder, workspace / "new-person", tmp_path / "a", config=recipe)
    shared = ssl_eeg.finetune(
        tuned, workspace / "recordings", tmp_path / "b", new_head=True, trials=4
    )
    with pytest.raises(ssl_eeg.InputError, match="--allow-personal"):
        ssl_eeg.publish(shared, "lab/me")


@pytest.mark.usefixtures("no_pictures")
def test_so_does_an_encoder_pretrained_on_one_person(hub, workspace, tmp_path):
    recipe = {"pretrain": {"steps": 1}}
    encoder = ssl_eeg.pretrain(workspace / "new-person", tmp_path / "encoder", config=recipe)
    with pytest.raises(ssl_eeg.InputError, match="--allow-personal"):
        ssl_eeg.publish(encoder, "lab/me")


@pytest.mark.parametrize(
    ("token", "words"),
    [
        (None, "no Hugging Face token"),
        ("hf_expired", "does not accept your token"),
        ("hf_read", "no permission to write to lab/errp"),
        ("hf_other", "no permission to write to lab/errp"),
    ],
)
def test_a_token_that_will_not_do(hub, model, monkeypatch, capsys, token, words):
    monkeypatch.setenv("HF_TOKEN", token) if token else monkeypatch.delenv("HF_TOKEN")
    assert main(["publish", model, "lab/errp"]) == 2
    message = capsys.readouterr().err
    assert words in message and str(token) not in message and not hub.repos


def test_a_captive_portal(hub, model):
    hub.portal["/"] = b"<html>Log in</html>"
    with pytest.raises(ssl_eeg.InputError, match=r"Nothing was published.*login page"):
        ssl_eeg.publish(model, "lab/errp")


def test_no_network(unplug, model, capsys):
    unplug()
    assert main(["publish", model, "lab/errp"]) == 2
    assert "cannot be reached" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("step", "status", "words", "n_commits"),
    [
        ("/blobs/", 400, "Nothing was published: the Hub refused it", 0),
        ("/commit/", 503, "Nothing was published: the Hub answered with error 503", 0),
        ("/tag/", 500, "is uploaded, but not tagged", 1),
    ],
)
def test_a_failure_midway_says_what_was_done(hub, model, step, status, words, n_commits):
    hub.failing[step] = status
    with pytest.raises(ssl_eeg.InputError, match=words):
        ssl_eeg.publish(model, "lab/errp", tag="v1")
    assert len(hub.repos["lab/errp"].commits) == 1 + n_commits
    hub.failing.clear()
    ssl_eeg.publish(model, "lab/errp", tag="v1", overwrite=bool(n_commits))
    assert "v1" in hub.repos["lab/errp"].refs


def test_an_existing_repository_is_not_exposed_or_replaced_unasked(hub, encoder, model, caplog):
    ssl_eeg.publish(encoder, "lab/open", public=True, tag="v1")
    for options, words in [
        ({"overwrite": True}, "exists and is public"),
        ({"public": True}, "--overwrite"),
        ({"public": True, "overwrite": True, "tag": "v1"}, "another --tag"),
    ]:
        with pytest.raises(ssl_eeg.InputError, match=words):
            ssl_eeg.publish(model, "lab/open", **options)
    assert len(hub.repos["lab/open"].commits) == 2
    ssl_eeg.publish(encoder, "lab/shut")
    assert not ssl_eeg.publish(model, "lab/shut", public=True, overwrite=True).public
    assert hub.repos["lab/shut"].private and "stays private" in caplog.text


@pytest.mark.parametrize(
    "words",
    [
        ["errp"],
        ["a/b/c"],
        ["lab/errp@v1"],
        ["lab/a..b"],
        ["lab/errp", "--tag", "v 1"],
        ["a/b", "--licence", "\udcff"],
    ],
)
def test_bad_names_are_refused_before_any_request(hub, model, words):
    assert main(["publish", model, *words]) == 2
    assert not hub.requests


def test_the_round_trip_predicts_the_same(hub, model, workspace):
    ssl_eeg.publish(model, "lab/errp", tag="v1")
    local, fetched = (ssl_eeg.predict(m, workspace / "new-person") for m in (model, "lab/errp@v1"))
    np.testing.assert_array_equal(local.p_error, fetched.p_error)
