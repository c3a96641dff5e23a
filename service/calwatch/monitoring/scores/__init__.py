"""What a model's scores show by themselves, as soon as they come and with no outcome."""
