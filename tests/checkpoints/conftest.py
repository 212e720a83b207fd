from threading import Thread

import pytest
from huggingface_hub import constants

from tests.checkpoints.hub_server import Hub


@pytest.fixture
def hub(monkeypatch, tmp_path):
    """A Hub on loopback, an empty cache, and the token of `lab`; for new processes too."""
    server, home = Hub(), tmp_path / "hf"
    Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    environment = {
        "HF_ENDPOINT": server.url,
        "HF_HOME": str(home),
        "HF_HUB_CACHE": str(home / "hub"),
        "HF_HUB_OFFLINE": "0",
        "HF_HUB_DISABLE_XET": "1",
        "HF_TOKEN": "hf_write",
    }
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    monkeypatch.delenv("HUGGING_FACE_HUB_TOKEN", raising=False)
    # The client read these from the environment when it was imported.
    for name, value in {
        "ENDPOINT": server.url,
        "HUGGINGFACE_CO_URL_TEMPLATE": server.url + "/{repo_id}/resolve/{revision}/{filename}",
        "HF_HUB_CACHE": str(home / "hub"),
        "HF_TOKEN_PATH": str(home / "token"),
        "HF_STORED_TOKENS_PATH": str(home / "stored_tokens"),
        "HF_HUB_OFFLINE": False,
        "HF_HUB_DISABLE_XET": True,
    }.items():
        monkeypatch.setattr(constants, name, value)
    monkeypatch.chdir(tmp_path)
    yield server
    server.shutdown()
    server.server_close()


@pytest.fixture
def unplug(hub):
    """Call it, and the Hub's port refuses every connection."""

    def close():
        hub.shutdown()
        hub.server_close()

    return close


@pytest.fixture(scope="session")
def personal(workspace, model, tmp_path_factory):
    """The model, calibrated to the new person."""
    import ssl_eeg

    out = tmp_path_factory.mktemp("personal") / "model"
    return ssl_eeg.finetune(model, workspace / "new-person", out, trials=20)
