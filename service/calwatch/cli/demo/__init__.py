"""`calwatch demo`: the real service on embedded servers, fed by the simulated hospital."""
