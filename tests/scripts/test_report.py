import html
import json
import os
import re
import shutil
import subprocess

import pytest

from scfde.fixedpoint.formats import Formats
from scfde.scripts.main import main
from scfde.scripts.report import write_report
from scfde.studies.ber import Plan, run_study, sweep
from scfde.studies.io.documents import document, save_document, soft_histogram
from scfde.studies.pool import Pool

MARKUP = '<img src=x onerror="document.title=1">$\\frac$'
FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
)
# The report allows no scripts, so a page around it looks inside.
PROBE = """<iframe src="report.html" width="1280" height="900" onload="
    const page = this.contentDocument, root = page.documentElement;
    document.body.textContent = JSON.stringify({
        title: page.title,
        text: page.body.innerText,
        widths: [...page.images].map(image => image.naturalWidth),
        overflow: root.scrollWidth - root.clientWidth,
        dead: [...page.links].filter(link => !page.querySelector(link.hash)).length,
    })"></iframe>"""


def ber(engine, **settings):
    with Pool(1) as pool:
        plan = Plan(realizations=3, train=20, test=10, learning=engine == "float")
        return run_study(sweep(engine=engine, **settings), plan, pool).to_dict()


def sim(mismatches):
    record = {"algorithm": "da-rls", "simulator": "icarus", "words_compared": 1234}
    return document("sim", records=[record | {"mismatches": mismatches, "ber_rtl": 0.0}])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, formats = tmp_path_factory.mktemp("results"), Formats.default("da-cg")
    ranges = [{"signal": "weight", "min": -1.5, "max": 0.7, "saturations": 0}]
    results = {
        "float": ber("float", snr_db=[0, 30]),
        "fixed": ber("fixed", snr_db=[0, 30]),
        "sim": sim(0),
        "detect": document("detect", capture=MARKUP, histograms=[soft_histogram(MARKUP, [1, -1])]),
        "ranges": document("ranges", records=ranges, formats=formats),
        "synth": document("synth", algorithm="da-rls", fmax_mhz=123.4, luts=56789),
        "new": document("novelty", records=[{MARKUP: 1}]),
    }
    for name, result in results.items():
        save_document(folder / name / f"{result['kind']}.json", result)
    (folder / "netlist.json").write_text('{"modules": {}}')
    assert len(write_report([folder], folder / "report.html", "Review")) == len(results)
    return folder


def test_the_page_stands_alone_and_keeps_text_as_text(folder):
    page = (folder / "report.html").read_text()
    assert "<img src=x" not in page
    assert MARKUP in html.unescape(page)
    assert all(url.startswith(("data:", "#")) for url in re.findall(r'(?:src|href)="([^"]*)', page))


def test_chromium_shows_every_section_and_picture(folder, tmp_path):
    names = (os.environ.get("SCFDE_CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome")
    chromium = next(filter(None, map(shutil.which, names)), None)
    if not chromium:
        pytest.skip("no Chromium on PATH or in SCFDE_CHROMIUM")
    (probe := folder / "probe.html").write_text(PROBE)
    flags = [*FLAGS, f"--user-data-dir={tmp_path}", "--allow-file-access-from-files", "--dump-dom"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium does not start as root without it.
    dom = subprocess.check_output([chromium, *flags, probe.as_uri()], text=True, timeout=300)
    seen = json.loads(html.unescape(dom.partition("<body>")[2].partition("</body>")[0]))
    assert (seen["title"], seen["overflow"], seen["dead"]) == ("Review", 0, 0)
    assert len(seen["widths"]) == 8
    assert min(seen["widths"]) > 300
    for text in ("passed", "0 of 1,234 words differ", "95 % interval", "56,789", "weight", MARKUP):
        assert text in seen["text"]


@pytest.mark.usefixtures("blank_figures")
def test_each_study_has_a_section_and_only_like_ones_are_compared(folder, tmp_path):
    unlike = ber("float", snr_db=[0, 30], users=2, channel="awgn", forgetting=0.9)
    save_document(tmp_path / "unlike" / "ber.json", unlike)
    write_report([folder / "float", folder / "fixed", tmp_path], tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert re.findall("<h2>(.*)</h2>", page) == [
        "Compared: float, fixed",
        *(f"Study: {name}" for name in ("float", "fixed", "unlike")),
    ]
    assert page.count("<details><summary>Histograms of soft symbols</summary><img") == 3


def test_a_mismatch_is_not_shown_as_a_pass(tmp_path):
    save_document(tmp_path / "sim.json", sim(3))
    assert main(["report", str(tmp_path), "--out", str(tmp_path / "page.html")]) == 0
    page = (tmp_path / "page.html").read_text()
    assert "FAILED</b>" in page
    assert ">no errors<" in page


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "does not exist"),
        ('{"format": 1, "kind": "ber", "rec', "not valid JSON"),
        ('{"format": 1, "kind": "ber", "records": [7]}', "is damaged"),
        ('{"format": 2, "kind": "ber"}', "upgrade"),
        ("[]", "not a result"),
    ],
)
def test_a_bad_file_gets_one_line(tmp_path, capsys, content, cause):
    if content:
        (tmp_path / "x.json").write_text(content)
    assert main(["report", str(tmp_path / "x.json"), "--out", str(tmp_path / "page.html")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not (tmp_path / "page.html").exists()
