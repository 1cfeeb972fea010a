"""The mass balance: the hourly method, the fits to the rises, and the choice between them."""
