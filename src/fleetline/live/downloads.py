"""Write the file that one of the page's download buttons gives."""

from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZipFile

from fleetline.api.result import Result
from fleetline.model.progress import Progress

DOWNLOADS = {"report": "report.html", "workbook": "results.xlsx", "feed": "gtfs*.zip"}


def file_of(result: Result, kind: str, progress: Progress) -> tuple[str, bytes]:
    """Return a download's file name and content. Several feeds are packed into one zip."""
    with TemporaryDirectory() as scratch:
        out = Path(scratch)
        result.write(out, xlsx=kind == "workbook", gtfs=kind == "feed", progress=progress)
        file, *others = sorted(out.glob(DOWNLOADS[kind]))
        if others:
            with ZipFile(out / "feeds.zip", "w") as archive:
                for feed in (file, *others):
                    archive.write(feed, feed.name)
            file = out / "feeds.zip"
        return file.name, file.read_bytes()
