"""The `paperpit` command. A subcommand's module is imported only when it runs, so help is instant.

Exit status: 0 done; 1 a check failed; 2 bad usage or input.
"""

import atexit
import difflib
import gc
import os
from importlib import import_module

import click

from daemon.errors import BadUsage

# Summaries are kept here so that help imports no command. `commands/NAME.py` defines `command`.
_SECTIONS = {
    "Run the exchange": {
        "demo": "Broker, simulator, members, daemon and monitor together.",
        "run": "The daemon.",
        "simulate": "Publish a seeded feed to a broker, or write it to a file.",
        "bridge": "Publish Alpaca's or Databento's live quotes to the daemon.",
    },
    "Trade": {
        "status": "The daemon's state and health.",
        "quote": "The market in a series or a strategy.",
        "order": "Send an order and wait for its report.",
        "cancel": "Cancel an order, or all of a member's.",
        "replace": "Change an order's price or size.",
        "close": "Close a position, or a whole spread.",
        "exercise": "Exercise a long American option early.",
        "orders": "List orders.",
        "positions": "Positions, equity, buying power, and profit and loss.",
        "events": "List or follow events.",
        "explain": "What happened to an order, and why.",
        "session": "Open, halt or close trading.",
        "settle": "Give an expiry's official settlement price.",
        "split": "Announce a stock split.",
        "dividend": "Announce a cash dividend.",
    },
    "Study a day": {
        "replay": "Run files through the exchange.",
        "inspect": "Show how a file would be read, without running it.",
        "report": "A run's equity curve, trades, costs and protections.",
        "pipe": "Step an exchange from another program, over a pipe.",
        "compare": "Run the same files under two configs.",
        "view": "Open the monitor on a database, read-only.",
        "record": "Write a broker's feed to a file.",
        "export": "Write a database's journal as a replay file.",
        "strikes": "The weekly strikes that may be listed, and why.",
    },
    "Look after a database": {
        "verify": "Replay the journal and compare events and state.",
        "backup": "Copy a database, even while the daemon runs.",
    },
}
# numpy would start a thread for each core, for algebra that we never do, in a process that forks.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
atexit.register(gc.freeze)  # A last collection would only delay the exit.

_COMMANDS = [name for section in _SECTIONS.values() for name in section]


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return _COMMANDS

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            close = difflib.get_close_matches(cmd_name, _COMMANDS, n=1)
            if close and not ctx.resilient_parsing:
                ctx.fail(f"No such command {cmd_name!r}. Did you mean {close[0]!r}?")
            return None
        gc.disable()  # Imports make much that lasts and no garbage, so collecting among them is wasted.
        try:
            command: click.Command = import_module(f"paperpit.cli.commands.{cmd_name}").command
        finally:
            gc.freeze()
            gc.enable()
        return command

    def invoke(self, ctx: click.Context) -> object:
        """Runs the command, and reports any uncaught OSError in one line instead of a traceback."""
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise  # click ends quietly.
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            raise BadUsage(f"{place}{error.strerror or error}") from None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, commands in _SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(9), summary) for name, summary in commands.items()])


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="paperpit")
def main() -> None:
    """A paper US options exchange."""
