"""Fine-tune on more labelled trials than fit in memory.

python examples/large_store.py recordings
"""

import sys

import ssl_eeg

if __name__ == "__main__":  # `prepare` may start other processes, which import this file
    ssl_eeg.prepare(sys.argv[1], "store")
    print(ssl_eeg.finetune("builtin:base", "store", "store-model"))
