"""The errors that bad input raises. Each message names the file, line or parameter."""


class RinsError(Exception):
    """Base of every error that is the input's fault and not a bug."""


class SettingsError(RinsError):
    """A parameter is unknown or has an unusable value."""


class FileError(RinsError):
    """A file cannot be read or written as asked."""
