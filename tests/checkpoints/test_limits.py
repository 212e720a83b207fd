import pytest
import torch

from ssl_eeg.checkpoints.limits import NoLargerThan

CALLS = {
    "sizes": lambda n: torch.empty(n, n),
    "shape": lambda n: torch.randn((n, n)),
    "keyword": lambda n: torch.zeros(size=[n, n]),
    "full": lambda n: torch.full((n, n), 1e9),
    "eye": lambda n: torch.eye(n),
    "wide eye": lambda n: torch.eye(2, m=n * n),
    "arange": lambda n: torch.arange(n * n),
    "fine arange": lambda n: torch.arange(1, 2, step=1 / n**2),
    "falling arange": lambda n: torch.arange(n * n, 0, -1),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_huge_tensor_is_refused_before_it_is_made(call):
    with NoLargerThan({}):
        assert call(4).numel() >= 16
        with pytest.raises(ValueError, match="far larger"):
            call(10**7)
