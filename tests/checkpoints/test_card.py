import re
import shlex
import shutil
from dataclasses import replace
from functools import cache

import pandas as pd
import pytest
from huggingface_hub import ModelCard
from hypothesis import example, given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt

import ssl_eeg
from ssl_eeg.checkpoints.card import model_card
from ssl_eeg.checkpoints.folder import read_checkpoint, read_manifest
from ssl_eeg.checkpoints.location import locate
from ssl_eeg.checkpoints.manifest import Corpus
from ssl_eeg.cli.main import main
from tests.pretraining.pools import config, mixed_pool


def card_of(checkpoint, **options):
    files = ssl_eeg.publish(checkpoint, "lab/errp", dry_run=True, **options).files
    return ModelCard(files["README.md"].decode())


stored = cache(read_checkpoint)


def card_with(folder, **changes):
    return model_card(
        replace(stored(folder), manifest=stored(folder).manifest.model_copy(update=changes))
    )


@pytest.mark.usefixtures("no_pictures")
def test_a_stranger_learns_the_size_the_training_and_only_the_names_given(tmp_path):
    pool = [replace(trials, dataset=f"ward-{trials.dataset}") for trials in mixed_pool()]
    recipe = config(steps=24) | {"card": {"corpora": {"ward-a": "Study A"}}}
    folder = ssl_eeg.pretrain(pool, tmp_path / "e", config=recipe)
    card, rows = (folder / "README.md").read_text(), pd.read_csv(folder / "metrics.csv")
    n_weights = sum(weight.numel() for weight in stored(folder).encoder.parameters())
    width = ssl_eeg.embed(folder, pool[:1])["embeddings"].shape[1]
    assert f"{n_weights:,} weights" in card and f"(window, {width})" in card
    first, last = rows.train_loss.iloc[[0, -1]]
    assert f"| masked | 24 | 8 | {first:.3f} to {last:.3f} |" in card and "pip install" in card
    hours = sum(len(t) * t.layout.n_samples / t.layout.rate for t in pool[:3]) / 3600
    assert f"| Study A | 3 | {round(hours, 4):.3g} |" in card and "| not named | 3 |" in card
    assert "ward-" not in card + (folder / "config.json").read_text()
    recipe["card"]["corpora"] = {"ward-c": "Study C"}
    with pytest.raises(ssl_eeg.InputError, match=r"card\.corpora: Unknown data set 'ward-c'"):
        ssl_eeg.pretrain(pool, tmp_path / "f", config=recipe)


def test_every_checkpoint_has_a_card(encoder, model, personal):
    cards = [ModelCard.load(folder / "README.md") for folder in (encoder, model, personal)]
    assert all(card.data.library_name == "ssl-eeg" for card in cards)
    trials = read_manifest(encoder).pretraining.data.trials
    assert all(
        f"| {trials} |" in card.text and "not a medical device" in card.text for card in cards
    )
    assert (
        "Any cap" in cards[0].text and "FCz" in cards[1].text and "-0.2 to 0.79 s" in cards[1].text
    )
    assert ["Calibration (frozen; 10 correct, 10 error)" in c.text for c in cards] == [0, 0, 1]


@pytest.mark.parametrize("published", [False, True])
@pytest.mark.parametrize("kind", ["encoder", "model"])
@pytest.mark.usefixtures("no_pictures", "no_estimate")
def test_its_lines_of_use_run(hub, workspace, request, monkeypatch, tmp_path, kind, published):
    folder = request.getfixturevalue(kind)
    if published:
        ssl_eeg.publish(folder, "lab/errp", tag="v1")
        card = hub.repos["lab/errp"].files["README.md"].decode()
    else:
        monkeypatch.chdir(shutil.copytree(folder, tmp_path / "copy"))
        card = (folder / "README.md").read_text()
    shutil.copytree(workspace / "new-person", "new-person")
    shutil.copy(workspace / "new-person" / "sub-06-epo.fif", "trials-epo.fif")
    shutil.copytree(
        workspace / "recordings", "recordings", ignore=shutil.ignore_patterns("*0[345]*")
    )
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", card, re.S))
    assert [main(shlex.split(line)[1:]) for line in blocks["bash"].splitlines()] == [0, 0]
    assert ("lab/errp@v1" in blocks["python"]) == published
    exec(blocks["python"], {})


@pytest.mark.usefixtures("no_pictures", "no_estimate")
def test_each_stage_keeps_the_licence_of_its_own_data(workspace, tmp_path, caplog):
    pool, recipe = workspace / "recordings", {"pretrain": {"steps": 1}}
    encoder = ssl_eeg.pretrain(pool, tmp_path / "e", config=recipe, data_licence="CC0, by A")
    model = ssl_eeg.finetune(encoder, pool, tmp_path / "m", trials=10, data_licence="ODbL, by B")
    again = ssl_eeg.finetune(model, workspace / "new-person", tmp_path / "n", trials=10)

    def licences(text):
        return re.findall(r"^\| (?:Pretraining \(|Fine-|Calib).*\| (.*) \|$", text, re.M)

    base = licences((locate("builtin:base") / "README.md").read_text())
    stages = [*base, "CC0, by A", "ODbL, by B"]
    assert licences((again / "README.md").read_text()) == [*stages, "not given"]
    card = card_of(again, data_licence="Ours", allow_personal=True)
    assert licences(card.text) == [*stages, "Ours"]
    assert "--data-licence" not in caplog.text
    card_of(again, allow_personal=True)
    assert "--data-licence" in caplog.text


def test_earlier_pretraining_is_credited_and_any_objective_is_described(encoder):
    manifest = read_manifest(encoder)
    changes = {"method": "masked", "data_licence": "By A", "earlier": ()}
    first = manifest.pretraining.model_copy(update=changes)
    last = first.model_copy(update={"method": "my_own", "data_licence": "By B", "earlier": [first]})
    card = card_with(encoder, pretraining=last)
    stages = re.findall(r"^\| Pretraining \((.*)\).*\| (.*) \|$", card, re.M)
    assert stages == [("masked", "By A"), (r"my\_own", "By B")]
    assert r"masked parts of each trial, then with the objective my\_own" in card


def test_notes_in_the_card_survive_overwriting(model, tmp_path):
    classifier = ssl_eeg.Classifier(model)
    card = classifier.save(tmp_path / "m") / "README.md"
    card.write_text(written := card.read_text() + "\nCite *us*.\n")
    with pytest.raises(ssl_eeg.InputError, match="already exists"):
        classifier.save(tmp_path / "m", overwrite="False")
    for _ in range(2):
        classifier.save(tmp_path / "m", overwrite=True)
        assert card.read_text() == written


@pytest.mark.parametrize(
    ("given_name", "metadata"), [("CC BY 4.0", "cc-by-4.0"), ("Ask us", "other"), (None, None)]
)
def test_the_licence_in_the_metadata_is_one_that_the_hub_knows(model, given_name, metadata):
    card = card_of(model, licence=given_name)
    assert card.data.license == metadata and (given_name or "not given") in card.text


@settings(max_examples=25)
@given(st.text(min_size=1, max_size=30))
@example("<script>x</script> | [a](b) ![c](d) `e` **f** &amp;")
@example("\n---\nlicense: mit\n---\n# Title\n```bash\nrm x\n```")
def test_a_users_text_stays_text(model, text):
    def structure(words):
        manifest = read_manifest(model)
        head = manifest.head.model_copy(update={"classes": (f"a{words}", "b")})
        corpora = (Corpus(name=f"c{words}", data=manifest.pretraining.data),)
        first = manifest.pretraining.model_copy(update={"data_licence": words, "corpora": corpora})
        changes = {"head": head, "pretraining": first, "licence": f"x{words}"}
        card = ModelCard(card_with(model, **changes))
        tokens = MarkdownIt().enable("table").parse(card.text)
        inner = {child.type for token in tokens for child in token.children or ()}
        return card.data.to_dict(), [token.type for token in tokens], inner

    assert structure(text) == structure("plain")


@pytest.fixture(scope="module")
def report(encoder, tmp_path_factory):
    from ssl_eeg.data.simulation import simulate_cohort

    folder = tmp_path_factory.mktemp("report")
    (folder / "simulated").mkdir()
    people = simulate_cohort(3, 50, seed=5, effect=3).values()
    for name, epochs in zip(("Quillon", "Zephyrine", "Oswin"), people, strict=True):
        epochs.save(folder / "simulated" / f"sub-{name}-epo.fif", verbose=False)
    methods = "checkpoint-frozen,untrained-frozen,rlda"
    ssl_eeg.benchmark(folder / "simulated", folder / "out", methods=methods, checkpoint=encoder)
    return folder / "out"


def test_attached_results_are_the_benchmarks_means_baselines_included(encoder, report):
    card = card_of(encoder, results=report)
    means = pd.read_csv(report / "results.csv").groupby("method").auroc.mean()
    for method, mean in means.items():
        shown = re.search(rf"\| \**{method}\** \| 3 \| ([\d.]+) ± ", card.text)
        assert float(shown[1]) == pytest.approx(mean, abs=6e-4)
    assert "**checkpoint-frozen**" in card.text and "**rlda**" not in card.text
    (listed,) = [result for result in card.data.eval_results if result.metric_type == "roc_auc"]
    assert listed.metric_value == pytest.approx(means["checkpoint-frozen"], abs=1e-4)
    assert listed.dataset_name == "simulated" and "Quillon" not in str(card)
    assert "No result here" not in card.text and "No result here" in card_of(encoder).text


@pytest.mark.usefixtures("no_estimate")
def test_results_stay_with_the_weights_that_earned_them(hub, encoder, model, report, workspace):
    with pytest.raises(ssl_eeg.InputError, match="results of another checkpoint"):
        card_of(model, results=report)
    ssl_eeg.publish(encoder, "lab/errp", results=report)
    assert "rlda" in card_of("lab/errp").text
    tuned = ssl_eeg.finetune("lab/errp", workspace / "new-person", "tuned", trials=10)
    assert "rlda" not in (tuned / "README.md").read_text()


def test_flattered_results_and_a_persons_folder_name(encoder, report, tmp_path):
    rows = pd.read_csv(report / "results.csv")
    rows = rows[(rows.subject == "Oswin") & (rows.method != "untrained-frozen")]
    rows = rows.assign(dataset="oswin-at-home", source="oswin-at-home", overlap="trials")
    rows.to_csv(tmp_path / "results.csv")
    card = card_of(encoder, results=tmp_path)
    assert "Not a fair test" in card.text and not card.data.eval_results
    assert "lack the untrained control" in card.text and "oswin" not in str(card).lower()


@pytest.mark.parametrize("content", [None, b"", b"a,b\n1,2\n", b"\xff\xfe\x00"])
def test_what_is_no_benchmark(encoder, tmp_path, content):
    if content is not None:
        (tmp_path / "results.csv").write_bytes(content)
    with pytest.raises(ssl_eeg.InputError, match="not the results of a benchmark"):
        card_of(encoder, results=tmp_path)
