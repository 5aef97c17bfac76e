"""One experiment on one set of nights: its plan, its folder, its folds and its metrics."""
