"""The errors and the warning that users see."""


class InputError(ValueError):
    """Bad input. The message names the cause, the place and the remedy."""


class StoreError(InputError):
    """A store is missing, unfinished, damaged, too new, in use or short of room. Saved steps are kept."""


class DataWarning(UserWarning):
    """The run finished, but its result needs care."""
