"""Keeps every test off the network, seeded, and finds the real EEG where there is any."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.update(
    WANDB_MODE="offline",
    WANDB_ERROR_REPORTING="false",
    HF_ENDPOINT="http://127.0.0.1:9",
    HF_HUB_DISABLE_TELEMETRY="1",
    MOABB_DOWNLOAD_PROVIDER="upstream",
    MPLBACKEND="Agg",
)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real EEG, with MOABB pointed at its cache."""
    folder = os.environ.get("SSL_EEG_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("SSL_EEG_TEST_DATA names no folder of real EEG")
    os.environ["MNE_DATASETS_BNCI_PATH"] = str(Path(folder).resolve() / "moabb-cache")
    return Path(folder).resolve()
