import shutil

import numpy as np
import pandas as pd
import pytest

import ssl_eeg
from ssl_eeg.errors import InputError
from tests.data import signals
from tests.data.signals import one, read

TABLE = "participant_id\tage\tgroup\nsub-01\t7.5\tadhd\nsub-02\t31\tcontrol\nsub-03\t9\tadhd\n"


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("eeg")
    for subject in (1, 2, 3):
        signals.epochs(subject).save(folder / f"sub-0{subject}-epo.fif")
    return folder


@pytest.fixture
def table(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "people.csv").write_text(text, encoding)
        return tmp_path / "people.csv"

    return write


def labels(sources, *arguments, **options):
    return {t.subject: "|".join(np.unique(t.labels)) for t in read(sources, *arguments, **options)}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8"),
        (TABLE, "utf-16"),
        ("Our study;\n\nSubject ID;Age\n3;9,0\n1;7,5\n2;31\n4;50\n", "utf-8-sig"),
        ('age,id\n"7,5",S1\n31.0,S2\n9,S3\n9,S3\n', "utf-8"),
        ("id,age\n1,\uff17\uff0e\uff15\n2,\uff13\uff11\n3,9\n", "utf-8"),
        ("child,age\n1.0,7.5\n2.0,31\n3.0,9\n", "utf-8"),
        ("file,age\nsub-01-epo.fif,7.5\nC:\\eeg\\SUB-02-epo.fif,31\nsub-03,9\n", "utf-8"),
        ("subject,session,age\n1,sub-01,7.5\n1,later,8\n2,,31\n3,,9\n", "utf-8"),
    ],
)
def test_a_table_gives_each_subject_their_value(recordings, table, text, encoding):
    found = labels(recordings, target="age", target_file=table(text, encoding))
    assert found == {"01": "7.5", "02": "31", "03": "9"}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (TABLE.replace("sub-02", "sub-20"), {}, "has no row for subject 02"),
        (TABLE + "1\t7.5\tcontrol\n", {}, r"subject 01 .* adhd \(line 2\), control \(line 5\)"),
        (TABLE, {"target": "sex"}, "no column 'sex'.*participant_id, age, group"),
        (TABLE, {"target": None}, "with --target: participant_id, age, group"),
        (TABLE, {"target_file": None}, "no column 'group' is in the metadata"),
        (TABLE, {"target_file": "nowhere.tsv"}, "no table at nowhere.tsv"),
        ("group\nadhd\ncontrol\n", {}, "does not say whose"),
        ("id,group,group\n1,a,b\n", {}, "two columns named 'group'"),
        ("file,group\nelsewhere/sub-01-epo.fif,a\n", {}, "no row for .*sub-01-epo.fif"),
    ],
)
def test_mistakes_are_named(recordings, table, text, options, message):
    with pytest.raises(InputError, match=message):
        read(recordings, **{"target": "group", "target_file": table(text), **options})


def test_missing_values_are_named_and_spellings_joined(recordings, table, caplog):
    file = table("subject,group\n1,ADHD\n2,n/a\n3,adhd \n")
    assert labels(recordings, target="group", target_file=file) == {"01": "adhd", "03": "adhd"}
    assert "group is missing for subject 02" in caplog.text


def test_short_forms_with_other_letters_are_other_people(table):
    people = {"S1": signals.epochs(1), "P1": signals.epochs(2)}
    file = table("subject,group\nP01,patient\nS01,student\n")
    assert labels(people, target="group", target_file=file) == {"S1": "student", "P1": "patient"}
    with pytest.raises(InputError, match="no row for subject S1"):
        read(people, target="group", target_file=table("subject,group\nP01,patient\n"))


def test_metadata_labels_the_trials_that_events_choose():
    epochs = signals.epochs()
    times = np.r_[np.nan, np.arange(1, 12) / 10].astype(np.float32)
    epochs.metadata = pd.DataFrame({"RT": times, "hand": [None, *["left"] * 11]})
    assert one(epochs, target="rt", events="bad").labels.tolist() == ["", "0.3", "0.6", "0.9"]
    assert one(epochs, target="hand").labels[:2].tolist() == ["", "left"]
    assert one(epochs, target="marker").labels.tolist() == signals.MARKERS


def test_bids_gives_targets_for_people_and_for_trials(tmp_path):
    (folder := tmp_path / "sub-01" / "eeg").mkdir(parents=True)
    signals.raw().save(folder / "sub-01_task-a_eeg.fif")
    (tmp_path / "dataset_description.json").write_text("{}")
    (tmp_path / "participants.tsv").write_text(TABLE)
    rows = "onset\ttrial_type\tresponse_time\n6\tgo\t0.5\nn/a\tgo\t9\n2\tgo\t0.25\n"
    (folder / "sub-01_task-a_events.tsv").write_text(rows)
    assert one(tmp_path, target="response_time").labels.tolist() == ["0.25", "0.5"]
    windows = one(tmp_path, target="group", window=2)
    assert windows.labels.tolist() == ["adhd"] * 10 and len(set(windows.groups)) == 1


@pytest.mark.parametrize("header", ["rating", "onset,rating"])
def test_an_events_table_needs_no_names_beside_the_target(recordings, table, header):
    rows = [f"{n},{n / 2}" if "," in header else f"{n / 2}" for n in range(12)]
    file = table("\n".join([header, *rows]))
    found = one(recordings / "sub-01-epo.fif", events_file=file, target="rating")
    assert found.labels.astype(float).tolist() == [n / 2 for n in range(12)]


def test_a_store_keeps_its_target_takes_another_and_follows_the_table(recordings, tmp_path):
    folder, store = shutil.copytree(recordings, tmp_path / "eeg"), tmp_path / "store"
    (file := folder / "participants.tsv").write_text(TABLE)
    ssl_eeg.prepare(folder, store, target="group")
    file.write_text(TABLE.replace("control", "healthy!"))
    assert labels(store)["02"] == "control"
    assert labels(store, target="age", target_file=file)["02"] == "31"
    ssl_eeg.prepare(folder, store, target="group")
    shutil.rmtree(folder)
    assert labels(store) == {"01": "adhd", "02": "healthy!", "03": "adhd"}
    assert all(isinstance(trials.signal, np.memmap) for trials in read(store))


def test_inspect_counts_the_target(recordings, table):
    report = ssl_eeg.inspect(recordings, target="group", target_file=table(TABLE))
    assert report["classes"] == {"adhd": 24, "control": 12}
    assert not [warning for warning in report["warnings"] if "has no trial" in warning]


@pytest.mark.usefixtures("no_estimate")
def test_a_model_keeps_the_column_but_no_path_and_scores_data_without_it(
    encoder, workspace, table, tmp_path
):
    file = table("subject,group\n1,a\n2,b\n3,a\n4,b\n5,a\n")
    out = tmp_path / "model"
    ssl_eeg.finetune(
        encoder, workspace / "recordings", out, mode="frozen", target="group", target_file=file
    )
    assert ssl_eeg.inspect(out)["data"]["target"] == "group"
    assert not any(b"people.csv" in path.read_bytes() for path in out.iterdir())
    scored = ssl_eeg.predict(out, workspace / "new-person")
    assert scored["p_a"].notna().all()
