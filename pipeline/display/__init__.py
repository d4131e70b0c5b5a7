"""Tables as text, JSON, CSV and LaTeX; progress and messages."""
