"""The error for input that soundtex cannot use."""


class SoundtexError(Exception):
    """An expected failure. Its message names the cause and, where there is one, the way out."""


class OptionError(SoundtexError, ValueError):
    """An argument or flag has a value that cannot be right, whatever the files hold."""
