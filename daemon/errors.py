"""How a command fails: one line on standard error, and an exit status."""

import click


class CheckFailed(click.ClickException):
    """The command was understood, and what it checked or tried did not work out."""

    exit_code = 1


class BadUsage(click.ClickException):
    """A flag, file or setting cannot be used. The message names it and the cause."""

    exit_code = 2
