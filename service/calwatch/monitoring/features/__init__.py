"""What the features of a model show by themselves, as soon as they come and with no outcome."""
