"""`read` against pandas on a million rows, in processor time.

    python benchmarks/reading.py

It writes a table to docs/speed.md.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from report import publish, table
from tiny import sized

import chaosrecon as cr

ROWS, REPEATS = sized((1_000_000, 5), (1000, 1))
LABVIEW = (
    "LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\tOne\n***End_of_Header***\n\n"
    "Channels\t3\nDelta_X\t0.002\t0.002\t0.002\n***End_of_Header***\nX_Value\tx\ty\tz\tComment\n"
)
SCOPE = "Model,MSO\nHorizontal Units,s\nSample Interval,0.002\nVertical Units,V,V,V\n\n"


def files():
    """Each layout's text, and the keywords that pandas needs to be told for it."""
    values = np.random.default_rng(0).normal(size=(ROWS, 3)).round(6)
    frame = pd.DataFrame(values, columns=list("xyz"))
    frame.insert(0, "time", (0.002 * np.arange(ROWS)).round(3))
    plain = frame.to_csv(index=False, lineterminator="\n")
    body = plain.partition("\n")[2]
    yield "CSV", plain, {}
    european = plain.replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    yield "Semicolons, decimal commas, CRLF", european, {"sep": ";", "decimal": ","}
    yield "Spaces, no header", body.replace(",", " "), {"sep": r"\s+", "header": None}
    yield "LabVIEW", LABVIEW + body.replace(",", "\t"), {"sep": "\t", "skiprows": 8}
    yield "Oscilloscope", SCOPE + plain, {"skiprows": 5}
    jitter = np.random.default_rng(1).uniform(0, 0.001, ROWS)
    yield "Uneven times", frame.assign(time=(frame.time + jitter).round(6)).to_csv(index=False), {}
    dated = frame.assign(time=pd.date_range("2024", periods=ROWS, freq="2ms"))
    yield "ISO dates", dated.to_csv(index=False), {"parse_dates": ["time"]}


def seconds(work, *arguments, **keywords):
    start = time.process_time()
    work(*arguments, **keywords)
    return time.process_time() - start


if __name__ == "__main__":
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, text, keywords in files():
            (path := Path(folder, "data.txt")).write_bytes(text.encode())
            assert cr.read(path).state.shape == (ROWS, 3)
            pairs = [
                (seconds(cr.read, path), seconds(pd.read_csv, path, **keywords))
                for _ in range(REPEATS)
            ]
            ours, theirs = np.median(pairs, axis=0).tolist()
            rows.append([name, ours, theirs, ours / theirs])
    text = table(["Layout", "`read` (s)", "`pandas.read_csv` (s)", "Ratio"], rows)
    text += (
        f"\n\nA million rows of a time and three channels; the median processor time of {REPEATS} "
        "runs. pandas is told the layout. From `python benchmarks/reading.py`."
    )
    publish("reading", text, ["pandas", "numpy"])
