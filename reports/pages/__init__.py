"""Self-contained HTML pages. Importing anything in here loads jinja2."""
