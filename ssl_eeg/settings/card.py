"""What only the user can tell a model card."""

from pydantic import Field

from ssl_eeg.settings.section import Section


class CardSettings(Section):
    # The licence of this run's recordings, and whom to credit for them, in the user's words.
    data_licence: str | None = Field(default=None, min_length=1, max_length=2000)
