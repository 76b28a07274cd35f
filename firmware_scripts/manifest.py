"""Freeze the core and the agent into firmware: `include()` this from your board's manifest."""

import json

# MicroPython's build runs a manifest in the manifest's own folder.
with open("../package.json") as package_file:
    for target, source in json.load(package_file)["urls"]:
        module(target, base_path="../" + source.split("/")[0])
