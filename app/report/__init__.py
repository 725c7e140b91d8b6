"""A succeeded job for people to read: a page of HTML, or its main table as LaTeX or Markdown."""
