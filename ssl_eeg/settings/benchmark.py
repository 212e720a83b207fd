"""Settings of the benchmark."""

from ssl_eeg.settings.section import Section


class BenchmarkSettings(Section):
    pass
