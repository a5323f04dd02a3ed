"""Under the operator's rules, phase I seeks the dispatch that keeps every physical limit."""
