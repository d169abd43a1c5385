"""Stands in for two functions of Windows that Wine 8 lacks. Only the Python under Wine loads it."""

import _winapi
import ctypes

del _winapi.CopyFile2  # shutil then copies by itself


def find_function(library, name):
    if name == "CM_MapCrToWin32Err":  # pyserial looks it up as it is imported
        return lambda code, default: default
    return ctypes.CDLL.__getitem__(library, name)


ctypes.WinDLL.__getitem__ = find_function
