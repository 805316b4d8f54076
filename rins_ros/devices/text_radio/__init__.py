"""A board that prints its ranges as lines of text, unasked."""
