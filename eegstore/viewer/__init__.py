"""A read-only viewer in the browser: a loopback server, and a page that draws with Bokeh."""
