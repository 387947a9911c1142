"""The errors that a user is meant to read."""


class HushpointError(Exception):
    """A failure that one line explains: its cause, then a hint. Commands exit with status 1."""

    exit_status = 1

    def __init__(self, cause: str, hint: str = "") -> None:
        super().__init__(cause, hint)
        self.cause = cause
        self.hint = hint

    def __str__(self) -> str:
        return f"{self.cause}; {self.hint}" if self.hint else self.cause


class InputError(HushpointError, ValueError):
    """Bad input or settings. Commands exit with status 2."""

    exit_status = 2

    def at(self, place: str) -> "InputError":
        """The same error, of the same type, which now begins with a file's or a topic's name."""
        if not self.cause.startswith(f"{place}: "):
            self.cause = f"{place}: {self.cause}"
            self.args = (self.cause, self.hint)
        return self


class SettingError(InputError):
    """A fault that one key of a config's table would mend."""

    def __init__(self, key: str, cause: str, hint: str = "") -> None:
        super().__init__(cause, hint)
        self.key = key


def too_new(path: object, what: str, version: int, latest: int, hint: str = "upgrade Hushpoint") -> InputError:
    """For a file that a later release stored."""
    return InputError(f"{path} has {what} version {version}, and this release reads up to version {latest}", hint)
