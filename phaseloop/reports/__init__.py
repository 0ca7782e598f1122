"""Result files: tables, summaries and HTML reports."""
