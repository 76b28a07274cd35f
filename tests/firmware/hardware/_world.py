"""What surrounds a fake board is a folder beside it: tests put files there, and read its log."""

import os


def read(name, default=None):
    try:
        with open("../world/" + name) as file:
            return file.read()
    except OSError:
        return default


def take(name):
    text = read(name)
    if text is not None:
        os.remove("../world/" + name)
    return text


def log(*words):
    with open("../world/log", "a") as file:
        file.write(" ".join(map(str, words)) + "\n")
