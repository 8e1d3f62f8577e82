"""The errors and the warning that users see."""


class InputError(ValueError):
    """Bad input. The message names the cause, the place and the remedy."""


class StoreError(InputError):
    """A store is missing, unfinished, damaged, too new or in use, or a run lacks room."""


class DataWarning(UserWarning):
    """The run finished, but its result needs care."""
