"""This module recognises the network objects of other libraries, without importing them."""


def library_of(value: object) -> str | None:
    """Return "pandapower" or "pypowsybl" for one of their networks, and None for anything else."""
    kinds = {(each.__module__.partition(".")[0], each.__name__) for each in type(value).__mro__}
    known = kinds & {("pandapower", "pandapowerNet"), ("pypowsybl", "Network")}
    return known.pop()[0] if known else None
