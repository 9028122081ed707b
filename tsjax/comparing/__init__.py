"""`compare`: models over data sets, horizons and seeds, in the tables that papers print."""
