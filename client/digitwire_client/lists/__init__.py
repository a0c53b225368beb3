"""Lists of allowed strings, as editors and spreadsheets save them.

The model's words are not known here. So a word is dropped only where the layout shows it to be a
comment, a label or a heading. Any other goes to the server, which refuses one that it lacks.
"""
