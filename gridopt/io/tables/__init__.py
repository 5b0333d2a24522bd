"""The parser of PyPSA's tables, which the CSV, Excel, NetCDF and DataFrame readers share; and its writer."""
