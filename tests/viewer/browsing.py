"""Drive the viewer as a user does, and make stays to look at."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd

import eegstore
from eegstore.files.location import Location
from eegstore.files.output import write_csv
from eegstore.store.store import catalog_of
from tests.stores import START, add_signal


class Browser:
    def __init__(self, chromium, url, width=1440):
        self.page = chromium.new_page(viewport={"width": width, "height": 900})
        self.faults, self.requested = [], []
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        self.page.on("console", lambda m: m.type == "error" and self.faults.append(m.text))
        self.page.on("request", lambda request: self.requested.append(request.url))
        self.page.goto(url)
        self.settle()

    def settle(self):
        self.page.evaluate("new Promise(requestAnimationFrame)")
        self.page.wait_for_selector("body[aria-busy=false]:not(:has([aria-busy=true]))")

    def click(self, selector, **options):
        self.page.click(selector, **options)
        self.settle()

    def click_chart(self, across, down, *, shift=False):
        """At shares of the frame's width and height."""
        self.drag(across, across, down, shift=shift)

    def drag(self, first, last, down=0.5, *, shift=False):
        box, mouse = self.page.locator("#overlay").bounding_box(), self.page.mouse
        y = box["y"] + down * box["height"]
        if shift:
            self.page.keyboard.down("Shift")
        mouse.move(box["x"] + first * box["width"], y)
        mouse.down()
        if last != first:
            mouse.move(box["x"] + last * box["width"], y, steps=3)
        mouse.up()
        self.page.keyboard.up("Shift")
        self.settle()

    def width(self):
        return self.page.locator("#overlay").bounding_box()["width"]

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
        self.settle()

    def choose(self, selector, value):
        self.page.select_option(selector, value)
        self.settle()

    def text(self, selector):
        return self.page.inner_text(selector)

    def labels(self):
        return self.page.locator("#labels > :not(.lane-name, .scale)").all_inner_texts()

    def traces(self):
        """What Bokeh was given to draw: times, and heights in rows, of each raw trace."""
        lines = self.page.evaluate(
            """() => { const {xs, ys} = Bokeh.documents[0].get_model_by_name("lines").data;
                return xs.map((x, i) => [[...x], [...ys[i]]]).filter(([x]) => x.length > 2); }"""
        )
        return [np.array(line, float) for line in lines]

    def transferred(self):
        """Bytes since the last call, page and scripts included: as sent, and once unzipped."""
        sizes = self.page.evaluate(
            """() => { const all = performance.getEntries().filter((e) => "transferSize" in e);
                const fresh = all.slice(window.counted ?? 0); window.counted = all.length;
                return fresh.map((e) => [e.transferSize, e.decodedBodySize]); }"""
        )
        return np.sum(sizes, axis=0)


def add_week(store, patient, hour, rate, **options):
    """168 hourly recordings, which all point at the stored signal and envelopes of one."""
    add_signal(store, patient, "h000", hour, rate, **options)
    eegstore.reduce(store, patients=patient, workers=0)

    def repeated(manifest):
        (first,), signals = manifest.patient.recordings, manifest.signals["h000"]
        copies = [
            replace(first, name=f"h{n:03}", start=START + timedelta(hours=n)) for n in range(168)
        ]
        return manifest.with_recordings((copy, signals) for copy in copies).with_features(
            (key, copy.name, units["h000"])
            for key, units in manifest.features.items()
            for copy in copies
        )

    catalog_of(store).commit({patient: repeated})


def write_results(folder, name, **columns):
    write_csv(Location.of(folder) / name, pd.DataFrame(columns))


def write_busy_week(folder, patient, n_spikes):
    """Alarms, detections and spikes at random times in the recordings of `add_week`."""
    rng = np.random.default_rng(0)
    for name, n in (("alarms.csv", 100), ("events.csv", 2000), ("spikes.csv", n_spikes)):
        recordings = np.array([f"h{hour:03}" for hour in range(168)])[rng.integers(0, 168, n)]
        more = {"outcome": rng.choice(["true_alarm", "false_alarm"], n)}
        if name != "alarms.csv":
            more = {"channel": "C2", "duration_s": 20 if name == "events.csv" else 0.07}
        places = {"recording": recordings, "onset_s": rng.uniform(0, 3500, n).round(3)}
        write_results(folder, name, patient=patient, **places, **more)


def transfers_of_a_visit(browser, patient):
    """Bytes for each of the heaviest views, from an empty cache."""
    steps = {
        "cohort, with Bokeh's script": browser.settle,
        "whole stay": lambda: browser.click(f"td >> text={patient}"),
        "one channel's bands": lambda: browser.click("#labels button >> nth=0"),
        "zoomed in": lambda: browser.click("#zoom-in"),
        "10 s of raw EEG": lambda: browser.click_chart(0.5, 0.5),
        "15 s of raw EEG": lambda: browser.choose("#seconds", "15"),
        "2 min of raw EEG": lambda: browser.choose("#seconds", "120"),
    }
    sizes = {}
    for name, step in steps.items():
        step()
        sizes[name] = browser.transferred()
    return sizes
