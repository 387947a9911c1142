"""How a message names what would settle a doubt."""


def option(key: str) -> str:
    """The user may be at a shell or in a config."""
    return f"--{key.replace('_', '-')} ({key} in a config)"
