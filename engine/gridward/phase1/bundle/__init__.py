"""The proximal bundle method minimises the cost plus the cuts' model of the penalty."""
