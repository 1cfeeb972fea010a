"""Pure functions and the domain's types: no user files, no database, no Dagster."""
