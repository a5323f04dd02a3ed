"""The proximal bundle method, which minimises the cost plus the cuts' model of the penalty."""
