"""A small store in one JSON file, with each of its objects as base64."""

import base64
import json


def pack(store, file):
    paths = sorted(path for path in store.rglob("*") if path.is_file())
    texts = {
        p.relative_to(store).as_posix(): base64.b64encode(p.read_bytes()).decode() for p in paths
    }
    file.write_text(json.dumps(texts, indent=0) + "\n")


def unpack(file, store):
    for name, text in json.loads(file.read_text()).items():
        (store / name).parent.mkdir(parents=True, exist_ok=True)
        (store / name).write_bytes(base64.b64decode(text))
    return store
