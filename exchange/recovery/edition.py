"""Numbers this edition of the rules. The journal records it, since only the same edition replays alike.

Raise it with any change that gives other events, or another state, for the same inputs.
"""

EDITION = 5
