"""The trading day: calendar, sessions, expiry and positions."""
