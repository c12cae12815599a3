"""The stages of the workflow; each is also a rule and a NetCDF file of the same name."""
