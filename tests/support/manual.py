"""Read the code in the manual's pages."""

import re

from support.tools import ROOT

CODE_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def code_blocks(page, language):
    """Return a page's blocks in one language. `page` is absolute, or relative to the root."""
    blocks = CODE_BLOCK.findall((ROOT / page).read_text(encoding="utf-8"))
    return [code for marked, code in blocks if marked == language]
