"""The power flows of several outages at once, each in one lane of the processor's vectors."""
