"""One Recognize call: its messages, their receipts, and the writer."""
