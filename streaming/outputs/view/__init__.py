"""The live page: a small web server, what it sends, and the page itself."""
