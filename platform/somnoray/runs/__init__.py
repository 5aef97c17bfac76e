"""An experiment from spec to results, apart from where it is executed."""
