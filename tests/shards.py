"""Shards that the tests and benchmarks make, and a web server for them on loopback."""

import http.server
import io
import json
import re
import tarfile
import threading
import zipfile
from contextlib import contextmanager, suppress
from functools import partial

import pyarrow as pa
from pyarrow import parquet

SUFFIXES = (".tar", ".tar.gz", ".zip", ".parquet")


def write_shard(path, files, **options):
    """Write `files`, bytes by name, in the format of the path's suffix."""
    path.parent.mkdir(parents=True, exist_ok=True)
    pairs = list(files.items() if isinstance(files, dict) else files)
    if path.suffix == ".parquet":
        cells = [{"bytes": data, "path": name} for name, data in pairs]
        return write_parquet(path, {"audio": cells}, **options)
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", **{"compression": zipfile.ZIP_DEFLATED} | options) as file:
            for name, data in pairs:
                file.writestr(name, data)
        return path
    compression = "" if path.suffix == ".tar" else path.suffix[1:]
    with tarfile.open(path, f"w:{compression}", **options) as file:
        for name, data in pairs:
            header = tarfile.TarInfo(name)
            header.size = len(data)
            file.addfile(header, io.BytesIO(data))
    return path


def write_parquet(path, columns, features=None, **options):
    """`features` describes the columns as Hugging Face does."""
    metadata = features and {"huggingface": json.dumps({"info": {"features": features}})}
    parquet.write_table(pa.table(columns, metadata=metadata), path, **options)
    return path


class _Handler(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def send_head(self):
        asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if not (asked and self.server.ranges):
            return super().send_head()
        start = int(asked[1])
        with open(self.translate_path(self.path), "rb") as file:  # noqa: PTH123
            size = file.seek(0, io.SEEK_END)
            file.seek(start)
            data = file.read(int(asked[2]) + 1 - start)
        self.send_response(206)
        self.send_header("Content-Range", f"bytes {start}-{start + len(data) - 1}/{size}")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        return io.BytesIO(data)

    def copyfile(self, source, outputfile):
        with suppress(ConnectionError):
            while data := source.read(2**16):
                self.server.sent += len(data)
                outputfile.write(data)


@contextmanager
def serving(folder, ranges=True):
    """Yield a server with its `url`, which counts the bytes that it has `sent`."""
    handler = partial(_Handler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.url, server.ranges, server.sent = f"http://127.0.0.1:{server.server_port}", ranges, 0
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
