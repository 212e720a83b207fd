"""Keeps every test off the network, seeded, and finds the real EEG where there is any."""

import gc
import os
import sys
import tempfile
from functools import cache
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.update(
    WANDB_MODE="offline",
    WANDB_ERROR_REPORTING="false",
    HF_ENDPOINT="http://127.0.0.1:9",
    HF_HUB_DISABLE_TELEMETRY="1",
    MOABB_DOWNLOAD_PROVIDER="upstream",
    HF_HOME=tempfile.mkdtemp(prefix="ssl-eeg-hub-"),
    LSLAPICFG=str(Path(__file__).with_name("lsl_api.cfg")),
    MPLBACKEND="Agg",
)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")
gc.disable()  # until the tests are collected: imports leave no garbage, and take a quarter less


def pytest_collection_finish():
    gc.freeze()  # or every full collection would visit all that was imported
    gc.set_threshold(10_000)
    gc.enable()


@pytest.fixture(scope="session", autouse=True)
def _entry_points_read_once():
    """For each `sys.path`. A search opens a file of every installed package."""
    from ssl_eeg import plugins

    search = plugins.entry_points
    found = cache(lambda group, _path: search(group=group))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plugins, "entry_points", lambda group: found(group, tuple(sys.path)))
        yield


@pytest.fixture
def no_pictures(monkeypatch):
    """Figures are built, but saved as one pixel. Rendering them is most of a small run's time."""
    from matplotlib.image import imsave

    def save(_figure, file, **_):
        imsave(file, [[0]], format="png")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", save)


@pytest.fixture
def no_estimate(monkeypatch):
    """`finetune` leaves out its held-out estimate, which takes about four more fits."""
    from ssl_eeg.heads.config import Estimate

    figures = dict.fromkeys(("score", "low", "high", "p_value"))
    none = Estimate(metric="AUROC", summary="There is no held-out estimate.", **figures)
    monkeypatch.setattr("ssl_eeg.api.finetune.estimate_held_out", lambda *_, **__: none)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real EEG, with MOABB pointed at its cache."""
    folder = os.environ.get("SSL_EEG_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("SSL_EEG_TEST_DATA names no folder of real EEG")
    os.environ["MNE_DATASETS_BNCI_PATH"] = str(Path(folder).resolve() / "moabb-cache")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def cohort():
    """Six simulated subjects whose errors are easy to tell. Copy one before changing it."""
    from ssl_eeg.data.simulation import simulate_cohort

    return simulate_cohort(6, 90, seed=11, effect=3)


@pytest.fixture(scope="session")
def workspace(cohort, tmp_path_factory):
    """A folder with simulated `recordings/` (subjects 01 to 05) and `new-person/`. Read only."""
    folder = tmp_path_factory.mktemp("workspace")
    for subject, epochs in cohort.items():
        home = folder / ("new-person" if subject == "06" else "recordings")
        home.mkdir(exist_ok=True)
        epochs.save(home / f"sub-{subject}-epo.fif", verbose=False)
    return folder


@pytest.fixture(scope="session")
def encoder(workspace):
    """The folder of an encoder pretrained briefly on `recordings/`."""
    import ssl_eeg

    return ssl_eeg.pretrain(workspace / "recordings", workspace / "encoder", epochs=3)


@pytest.fixture(scope="session")
def model(workspace, encoder):
    """The folder of that encoder, fine-tuned in full on `recordings/`."""
    import ssl_eeg

    recipe = {"finetune": {"mode": "full", "steps": 40}}
    return ssl_eeg.finetune(encoder, workspace / "recordings", workspace / "model", config=recipe)
