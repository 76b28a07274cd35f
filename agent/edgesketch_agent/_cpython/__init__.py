"""Parts of the agent that need CPython. A board never loads them."""
