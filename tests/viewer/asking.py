"""Ask a viewer over real HTTP, as its page does."""

import base64
import http.client
import json
from urllib.parse import urlencode, urlsplit

import numpy as np


def request(url, path, method="GET", body=None, **headers):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)
    connection.request(method, urlsplit(url).path.rstrip("/") + path, body, headers=headers)
    response = connection.getresponse()
    answer = response.status, response.read().decode()
    connection.close()
    return answer


def ask(viewer, what, **query):
    status, body = request(viewer.url, f"/api/{what}?{urlencode({'patient': 'p', **query})}")
    assert status == 200, body
    return json.loads(body)


def numbers(packed):
    return np.frombuffer(base64.b64decode(packed), "<f4")
