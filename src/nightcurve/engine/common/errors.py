"""The one error that a user is meant to read, and the ways in which it is told."""

import errno
from collections.abc import Iterable


class InputError(Exception):
    """Bad input. The message names the file, the cause and the remedy."""


def describe_os_error(error: OSError) -> str:
    """A failed read or write as a sentence with a remedy."""
    remedies = {
        "ENOSPC": "Free some space and run again; finished work is kept.",
        "EDQUOT": "Free some space and run again; finished work is kept.",
        "EFBIG": "Free some space and run again; finished work is kept.",
        "EACCES": "Check the permissions, or choose another folder.",
        "EEXIST": "Choose another name or folder.",
        "EROFS": "Choose a folder that can be written.",
    }
    remedy = remedies.get(errno.errorcode.get(error.errno or 0, ""), "Check the path.")
    where = f"{error.filename}: " if error.filename else ""
    return f"{where}{error.strerror or error}. {remedy}"


def message_of(error: Exception) -> str:
    return describe_os_error(error) if isinstance(error, OSError) else str(error)


def check_format(path: object, found: object, known: int) -> None:
    """Refuse a stored file whose format version is not one of those up to `known`."""
    if str(found) not in map(str, range(1, known + 1)):
        raise InputError(
            f"{path} has format {found}, which this nightcurve does not know; it was left "
            "untouched. Run `nightcurve update`."
        )


def skipped_as_data(skipped: Iterable[tuple[str, str]]) -> list[dict[str, str]]:
    """Files that were set aside, and why, as every command's JSON lists them."""
    return [{"file": name, "reason": reason} for name, reason in skipped]
