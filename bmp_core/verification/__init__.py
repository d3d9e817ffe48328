"""The independent check of a schedule. It repeats some of the model's arithmetic on purpose."""
