"""Phase II finds the best response to every contingency that the time budget allows."""
