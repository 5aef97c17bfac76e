"""An experiment without its cluster: the spec, the plan, the work of one fold, and the results."""
