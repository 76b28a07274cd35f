"""Put measured figures into the manual."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
SHARED_DATA = ROOT.parent / "shared" / "data"


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """Return a Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(page: str, block: str, markdown: str) -> None:
    """Print `markdown`, and put it between `<!-- figures: block -->` and `<!-- end -->`."""
    print(f"\n{page}, {block}:\n{markdown}", flush=True)
    path = DOCS / page
    opening = f"<!-- figures: {block} -->"
    text, found = re.subn(
        re.escape(opening) + r".*?<!-- end -->",
        lambda _: f"{opening}\n\n{markdown.strip()}\n\n<!-- end -->",
        path.read_text(),
        flags=re.DOTALL,
    )
    if found != 1:
        raise SystemExit(f"{path} must have exactly one block '{opening}'")
    path.write_text(text)
