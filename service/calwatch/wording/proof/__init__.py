"""Words for fixes, challengers and hold-outs."""
