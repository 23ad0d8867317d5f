"""What the tests of evaluation share."""

from html.parser import HTMLParser

MARKUP = "<script>alert(1)</script>"
QUICK = {"num_inference_steps": 6, "guidance_scale": 1}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data
