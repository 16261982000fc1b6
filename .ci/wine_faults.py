"""Ways round what Wine 8 lacks and Windows has. .ci/with-wine has Python import this at start."""

import _winapi
import ctypes
import ntpath
import sys

MORE_DATA = 234

sys.modules["_wmi"] = None
del _winapi.CopyFile2
# Wine starts its desktop as a child of whichever process first needs it. That must not be a worker,
# or the desktop would pass for a process that soundtex has left behind.
ctypes.windll.user32.GetDesktopWindow()
usual_final_path = ntpath._getfinalpathname


def final_path(path: str) -> str:
    """Wine's GetFinalPathNameByHandle has room for only about 270 characters."""
    try:
        return usual_final_path(path)
    except OSError as error:
        if error.winerror != MORE_DATA:
            raise
        return ntpath.abspath(path)


ntpath._getfinalpathname = final_path
