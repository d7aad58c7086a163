from html.parser import HTMLParser


class Page(HTMLParser):
    """What a browser would make of a report, by a parser that shares nothing with its writer."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.figures, self.rows, self._words, self._open = [], [], [], [], set()
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(" ".join(self._words).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        self._open.add(tag)
        if tag == "svg":
            self.figures.append([])
        elif tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self._open.discard(tag)

    def handle_data(self, data):
        if "svg" in self._open:
            self.figures[-1].append(data.strip())
        elif "style" not in self._open:
            self._words.append(data)
            if self._open & {"td", "th"}:
                self.rows[-1][-1] += data.strip()
