"""Numbers this edition of the rules. The journal records it, since only the same edition replays alike.

Raise it with any change that gives other events for the same inputs.
"""

EDITION = 4
