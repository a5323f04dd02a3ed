"""The report as one page of HTML: its templates, its tables and its drawing of the network."""
