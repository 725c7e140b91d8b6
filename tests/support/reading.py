"""Reads HTML as a browser would, for tests that must tell text from markup."""

from html.parser import HTMLParser

HOSTILE = [
    "<script>alert(1)</script>",
    '"><img src=x onerror=alert(1)>',
    "</text></svg><iframe src=x>",
    "{{ 7 * 7 }} &amp; ${x}",
    r"\input{x} 50% a_b & #1 $x$ ~^^5c",
    "a|b **c** _d_ [e](javascript:f) ![g](h) ~~i~~",
    "[1cm] http://x.example www.x.example \\|",
    "*x -- y' ''",
]


class Document(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.headings, self.rows = set(), [], [], []
        self.text = self.drawn_text = ""
        self._open = []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes += attributes
        self._open.append(tag)
        if tag == "tr":
            self.rows.append([])
        elif tag in ("th", "td"):
            self.rows[-1].append("")
        elif tag == "h2":
            self.headings.append("")

    def handle_endtag(self, tag):
        while self._open.pop() != tag:
            pass

    def handle_data(self, data):
        self.text += data * ("style" not in self._open)
        self.drawn_text += data * ("svg" in self._open)
        if "th" in self._open or "td" in self._open:
            self.rows[-1][-1] += data
        if "h2" in self._open:
            self.headings[-1] += data

    def row(self, name, beneath=False):
        """The other cells of the first row that starts with `name`, or the row beneath, which shares that cell."""
        at = [row[0] for row in self.rows].index(name)
        return self.rows[at + 1] if beneath else self.rows[at][1:]
