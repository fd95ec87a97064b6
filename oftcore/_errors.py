"""The exceptions that callers may catch."""


class InvalidProblem(ValueError):
    """The input is no valid problem. The message names the cause."""


class ProofError(ValueError):
    """A solution does not prove what its status claims. The message names the first fault found."""


class DeviceError(RuntimeError):
    """A GPU was asked for and cannot be used. The message names the cause and its cure."""
