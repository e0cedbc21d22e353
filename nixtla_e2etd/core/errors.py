"""What tells an error in the input from a bug."""


class InputTypeError(TypeError):
    """An argument or a column has the wrong type. Any other TypeError is a bug."""
