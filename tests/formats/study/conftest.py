import pytest

_SUBSYSTEMS = """
SUBSYSTEM 'North'
  AREA 1
END
SYSTEM LOW KV 115 END
END
"""


@pytest.fixture
def planned(tiny):
    """The tiny sample with a SUB file. Buses 4 and 6 are area 2, 5 is zone 7, and 3 is owner 9."""
    tiny.edit("raw", "'HARBOUR',230.0, 2, 1", "'HARBOUR',230.0, 2, 2")
    tiny.edit("raw", "'SUBURB', 115.0, 1, 1", "'SUBURB', 115.0, 1, 2")
    tiny.edit("raw", "'MILL',   115.0, 1, 1, 1", "'MILL',   115.0, 1, 1, 7")
    tiny.edit("raw", "'CITY',   230.0, 2, 1, 1, 1", "'CITY',   230.0, 2, 1, 1, 9")
    tiny.write(sub=_SUBSYSTEMS)
    return tiny
