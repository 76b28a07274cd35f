"""The core's one error."""


class SketchError(ValueError):
    """A sketch, frame or setting that cannot be used. The message names the cause."""
