"""What every problem kind shares: the driver, results, validation and names."""
