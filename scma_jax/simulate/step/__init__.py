"""The compiled step: one chunk of the link, run chunk after chunk on every device."""
