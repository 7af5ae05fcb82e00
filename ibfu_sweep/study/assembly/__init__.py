"""From the [problem] section and its tables to a `Problem`."""
