"""The error for anything that a user can put right."""


class BadInputError(ValueError):
    """A mistake in a study, a store or an argument. The message names the cause and the cure.

    The command line prints it and exits with 2; the service answers 422.
    """
