"""The library's messages, as the command line words them: with flags in place of arguments."""

import shlex

from hri._util.messages import Call, Fault, Setting


def _flag(argument: str) -> str:
    return "--" + argument.replace("_", "-")


def _as_flags(term: Setting | Call) -> str:
    """A suggestion, ready to paste into a shell."""
    if isinstance(term, Call):
        flags = [_as_flags(Setting(name, value)) for name, value in term.arguments.items()]
        return " ".join(["hri", term.method, *flags])
    if term.value is None or term.value is True:
        return _flag(term.argument)
    if term == Setting("nonnegative", False):
        return "--signed"
    if term.value is False:
        return _flag(f"no_{term.argument}")
    value = str(term.value)
    if len(value) > 60 or not value.isprintable():
        return f"{_flag(term.argument)} with that value"
    joint = "=" if value.startswith("-") else " "  # On its own, the value would be taken for a flag.
    return f"{_flag(term.argument)}{joint}{shlex.quote(value)}"


def worded(message: object) -> str:
    """The text of a message, or of the error or warning that holds one."""
    if isinstance(message, BaseException) and len(message.args) == 1 and isinstance(message.args[0], str):
        message = message.args[0]
    return message.worded(_as_flags) if isinstance(message, Fault) else str(message)
