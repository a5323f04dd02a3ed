"""A batch solves several outages at once, each in one lane of the processor's vectors."""
