"""A member: its settings, and what it has open."""

from dataclasses import dataclass, field

from exchange.settings import MemberSettings, Settings


@dataclass(slots=True, eq=False)
class Member:
    name: str
    settings: MemberSettings = field(default_factory=MemberSettings)
    open_orders: int = 0
    open_contracts: int = 0
    blocked: set[tuple[str, int]] = field(default_factory=set)  # Strategy and side (Rule 532(b)(8)).

    def limit(self, name: str, defaults: Settings) -> int:
        """The member's own value for a setting, or else the exchange's."""
        own: int | None = getattr(self.settings, name)
        default: int = getattr(defaults, name)
        return default if own is None else own
