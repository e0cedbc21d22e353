"""What tells an error in the input from a bug."""

import dis

_PACKAGE = __name__.partition(".")[0]


class InputTypeError(TypeError):
    """An argument or a column has the wrong type. Any other TypeError is a bug."""


def is_bad_input(error: BaseException) -> bool:
    """Whether the package refused its input, rather than failed on it.

    A ValueError is a refusal only if one of our own `raise` statements made it. One from NumPy,
    from pandas or from Python itself got past the checks, and its message names no remedy.
    """
    if isinstance(error, InputTypeError):
        return True
    origin = error.__traceback__
    if not isinstance(error, ValueError) or origin is None:
        return False
    while origin.tb_next is not None:
        origin = origin.tb_next
    frame = origin.tb_frame
    is_ours = frame.f_globals.get("__name__", "").startswith(f"{_PACKAGE}.")
    # Compiled code has no frame of its own, so its errors also end in ours, but at a call.
    return is_ours and dis.opname[frame.f_code.co_code[origin.tb_lasti]] == "RAISE_VARARGS"
