"""What the library raises and warns. Every message names the cause and the remedy."""


class DoaError(ValueError):
    """Something the user can mend. Shown as one line, never as a traceback."""


class SetupError(DoaError):
    """Settings that cannot work, alone or together."""


class InputError(DoaError):
    """A frame, file or covariance that cannot be used."""


class NotFiniteError(InputError):
    """Values that no covariance can hold."""


class AliasingWarning(UserWarning):
    """Two directions in the searched sector look the same to the array."""


class ConvergenceWarning(UserWarning):
    """A solver stopped before it met its optimality conditions."""
