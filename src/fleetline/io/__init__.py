"""Files in and out: tables, feeds, demand, scenarios and result folders."""
