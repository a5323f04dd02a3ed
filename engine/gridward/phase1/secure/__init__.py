"""Phase I under the operator's rules: the dispatch that keeps every physical limit."""
