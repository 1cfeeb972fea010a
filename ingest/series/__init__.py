"""From a table's cells to the series that the campaign file asks for, and the checks on each."""
