"""Markers and labels kept in a file beside the recording."""


def with_events_file(contents, path, data, findings):
    return contents
