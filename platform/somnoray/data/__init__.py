"""From the files of a cohort to the inputs of a model."""
