"""Studies of `calwatch review`, from the events to its figures."""
