import gc
from pathlib import Path

import click
import orjson

from daemon.errors import BadUsage
from exchange.terms.events import Json
from exchange.terms.inputs import AdminInput, Input
from feeds import values, wire
from feeds.files import ReadOptions
from paperpit.cli.flags.common import (
    FILE,
    Parsed,
    fill_on_sales_option,
    refuse_given,
    schedule_option,
    spread_paid_option,
)
from paperpit.cli.flags.files import read_options

SANDBOX_START = "2026-01-05T10:00"  # A fixed start gives a test the same result on any day.


def _object(text: str) -> Json:
    if not isinstance(parsed := orjson.loads(text), dict):
        raise ValueError("expected a JSON object")
    return parsed


def _admin_input(text: str) -> Input:
    if not isinstance(item := wire.decode(_object(text)), AdminInput):
        raise ValueError("expected settings, or those of a member or a class")
    return item


class _Restarting(click.Command):
    """Runs again with the arguments that it returns, which saves a client starting another process."""

    def invoke(self, ctx: click.Context) -> None:
        arguments = super().invoke(ctx)
        while arguments is not None:
            if not arguments:  # An idle process should not hold the last run's garbage.
                gc.collect()
            with self.make_context(ctx.info_name, arguments, ctx.parent) as again:
                arguments = super().invoke(again)


@click.command(cls=_Restarting)
@click.argument("files", nargs=-1, metavar="[FILE]...")
@click.option("--simulate", type=Parsed("JSON", _object), help='Run on the simulator, as in {"days": 2}.')
@click.option(
    "--at", type=Parsed("TIME", values.timestamp), help=f"When a sandbox starts.  [default: {SANDBOX_START}]"
)
@click.option("--member", default="me", type=Parsed("NAME", values.member), help="Who trades.  [default: me]")
@click.option("--cash", metavar="DOLLARS", help="The member's starting cash, which turns on buying power.")
@click.option("--fee", metavar="DOLLARS", help="The member's fee for each contract.")
@click.option("--config", type=FILE, help="Settings, members and classes, in TOML.")
@click.option(
    "--set", "settings", multiple=True, type=Parsed("JSON", _admin_input), help="An input after the config."
)
@click.option("--db", type=FILE, help="Keep the run in this database.")
@click.option("--overwrite", is_flag=True, help="Replace the run that --db already holds.")
@click.option("--cache", is_flag=True, help="Keep the files' sorted inputs on disk, for the next run.")
@schedule_option
@fill_on_sales_option
@spread_paid_option
@read_options
def command(
    files: tuple[str, ...],
    simulate: Json | None,
    at: int | None,
    member: str,
    cash: str | None,
    fee: str | None,
    config: Path | None,
    settings: tuple[Input, ...],
    db: Path | None,
    overwrite: bool,
    cache: bool,
    schedule: str | None,
    fill_on_sales: bool | None,
    spread_paid_percent: int | None,
    read_options: ReadOptions,
) -> list[str] | None:
    """An exchange for another program to step through files, or the simulator, or as an empty sandbox.

    Each line of JSON on standard input is answered with one on standard output. Time moves only when
    asked, as by {"type": "advance", "ts": "2026-03-10T10:30"}.
    """
    from daemon.config import load_config
    from paperpit.study.overrides import settings_inputs
    from paperpit.study.pipe.server import Setup, serve

    if "-" in files:
        raise BadUsage("standard input carries the messages, so it cannot be one of the files")
    if files and simulate is not None:
        raise BadUsage("give files or the simulator, not both")
    refuse_given("is for a sandbox: data starts at its own time", at=at and (files or simulate is not None))
    refuse_given("needs --db", overwrite=overwrite and not db)
    if not files and read_options != ReadOptions():
        raise BadUsage("the options for reading files need files to read")
    fixed = settings_inputs(
        schedule=schedule, fill_on_sales=fill_on_sales, spread_paid_percent=spread_paid_percent
    )
    for flag, name, value in (("--cash", "starting_cash", cash), ("--fee", "fee_per_contract", fee)):
        try:
            fixed += [] if value is None else [wire.decode({"type": "member", "member": member, name: value})]
        except wire.BadInput as error:
            raise BadUsage(f"{flag}: {error.cause}") from None
    setup = Setup(
        member=member,
        config=[*load_config(config).inputs, *settings],
        fixed=fixed,
        start_ts=at or values.timestamp(SANDBOX_START),
        db=db,
        overwrite=overwrite,
        cache=cache,
    )
    return serve(files, read_options, simulate, setup)
