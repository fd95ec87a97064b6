"""From what callers and files hold to the checked arrays of a `Problem`."""
