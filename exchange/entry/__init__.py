"""What members send: orders, quotes, cancels and replaces, from their ids to the book."""
