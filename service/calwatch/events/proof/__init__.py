"""What calwatch publishes on whether a fix, another model or the alerts themselves do any good."""
