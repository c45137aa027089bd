import json
import os
import pty
import re
import subprocess
import sys

import pandas as pd
import pytest
from fluids.friction import Clamond, Haaland

from pipedrift.offline.simulation.line import Line
from tests.support.browser import opened
from tests.support.decoding import native
from tests.support.environment import PIPEDRIFT, free_port, run_cli
from tests.support.records import frame_of, toml_text

LINE = Line(days=2, interval=300)


@pytest.fixture
def files(tmp_path):
    (tmp_path / "c.toml").write_text(toml_text({"section": [LINE.section_table()]}))
    frame_of(LINE).to_csv(tmp_path / "r.csv")
    return tmp_path / "c.toml", tmp_path / "r.csv"


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "pipedrift", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "replay" in done.stdout
    assert not re.search(r"\b(numpy|pydantic|pandas|kafka|rich)\b", done.stderr)


def test_replay_reads_standard_input_and_accounts_for_it(files, tmp_path):
    text = (
        files[1].read_text() + "2025-04-03 00:00:00+00:00,Shutdown\n2099-01-01 00:00:00+00:00,1\n"
    )
    done = run_cli("replay", files[0], "-", "--out", tmp_path / "out", input=text)
    assert (done.returncode, done.stderr) == (0, "")
    assert "Read 2,882 readings" in done.stdout
    assert "1 ahead of the clock, 1 bad quality" in done.stdout
    assert len(pd.read_csv(tmp_path / "out/windows.csv")) == 2 * 96


def test_a_terminal_shows_a_progress_bar(files, tmp_path):
    screen, terminal = pty.openpty()
    command, env = [*PIPEDRIFT, "replay", *files, "--out", tmp_path], os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal, env=env) as process:
        os.close(terminal)
        shown = b""
        try:
            while chunk := os.read(screen, 4096):
                shown += chunk
        except OSError:  # how Linux ends a terminal
            os.close(screen)
    assert (process.returncode, b"Replaying" in shown) == (0, True)


def test_without_an_estimate_replay_says_what_stood_in_the_way(cli, files, tmp_path):
    frame_of(LINE).rename(columns={"PT-201": "PT-210"}).to_csv(files[1])
    printed = cli("replay", *files, "--out", tmp_path).stdout
    assert "No estimate: no good reading of PT-201" in printed
    assert "ignored: PT-210" in printed
    checked = cli("check", *files)
    assert (checked.returncode, "PT-201: missing" in checked.stdout) == (2, True)


@pytest.mark.parametrize("command", ["replay", "fit", "check", "publish"])
def test_an_empty_or_missing_file_exits_2_and_is_named(cli, files, monkeypatch, command):
    if command == "publish":
        monkeypatch.setenv("PIPEDRIFT_KAFKA__BOOTSTRAP_SERVERS", f"127.0.0.1:{free_port()}")
    files[1].write_text("")
    for arguments, said in (
        (files, "r.csv: the file is empty"),
        ((files[0], "absent.csv"), "absent.csv: No such file"),
        (("absent.toml", files[1]), "absent.toml: No such file"),
    ):
        done = cli(command, *arguments)
        assert (done.returncode, said in done.stderr) == (2, True), done.stderr


def test_check_tries_the_configured_servers(site):
    done = run_cli("check", site.config())
    assert done.returncode == 0, done.stderr
    assert "has 4 partitions" in done.stdout
    assert "accepts writes" in done.stdout
    site.tables["influxdb"]["url"] = f"http://127.0.0.1:{free_port()}"
    done = run_cli("check", site.config(source=[{"topic": "absent"}]))
    assert done.returncode == 1
    assert "has no topic 'absent'" in done.stderr
    assert "cannot be reached (connection refused)" in done.stderr


def test_check_counts_the_fields_of_no_plain_meaning(site):
    site.kafka.send([json.dumps(native(tag=site.fleet.settings.tags[0], laatu=3)).encode()] * 6)
    done = run_cli("check", site.config())
    assert (done.returncode, "'laatu' (6 readings)" in done.stdout) == (0, True), done.stderr
    source = {"topic": site.kafka.topic, "ignore_fields": ["laatu"]}
    assert "laatu" not in run_cli("check", site.config(source=[source])).stdout


def test_init_writes_a_start_that_needs_only_the_geometry(cli, files, tmp_path):
    units = ["PT-101 [bar]", "PT-201 [bar]", "FT-101 [m3/h]", "FT-201 [m3/h]", "TT-101 [°C]"]
    frame_of(LINE).set_axis(units, axis=1).to_csv(files[1])
    assert "FT-201  [m3/h]" in cli("init", files[1]).stdout
    config = tmp_path / "pipedrift.toml"
    assert "length" in cli("check", config).stderr
    text = config.read_text().replace("? km", "30 km").replace("? mm", "600 mm")
    config.write_text(text := text.replace("? m", "0 m", 1).replace("? m", "10 m"))
    assert "ok, from" in cli("replay", config, files[1], "--out", tmp_path).stdout
    assert (cli("init", files[1]).returncode, config.read_text()) == (2, text)


def test_compare_ranks_laws_and_gives_head_losses_and_a_plot(cli, tmp_path):
    pipe = ["--diameter", "600 mm", "--length", "30 km", "--flow", "0.3 m3/s"]
    pipe += ["--roughness", "0.3 mm", "--viscosity", "1 cSt"]
    found = json.loads(cli("compare", *pipe, "--json", "--plot", tmp_path / "m.html").stdout)
    laws = {row["law"]: row for row in found["laws"]}
    assert next(iter(laws)) == "serghides"
    assert list(laws).index("haaland") < list(laws).index("shevelev")
    speed = 0.3 / 0.2827433
    head, point = 30e3 / 0.6 * speed**2 / (2 * 9.80665), (speed * 0.6e6, 5e-4)
    assert found["head_loss_m"] == pytest.approx(head * Clamond(*point), rel=1e-5)
    difference = head * (Haaland(*point) - Clamond(*point))
    assert laws["haaland"]["head_loss_difference_m"] == pytest.approx(difference, rel=1e-4)
    with opened((tmp_path / "m.html").as_uri()) as page:
        assert "serghides" in page.locator(".legend").inner_text()
    assert "Willmott" in cli("compare").stdout
    assert cli("compare", "--law", "shevelev").returncode == 2


def test_export_writes_each_format_and_never_over_an_input(cli, demo, tmp_path):
    inputs = demo[0] / "pipedrift.toml", demo[0] / "estimates.csv"
    for form, mark in (("epanet", "D-W"), ("pandapipes", "k_mm"), ("json", "deposit_high_m")):
        done = cli("export", *inputs, "--format", form, "--out", tmp_path / form)
        assert (done.returncode, mark in (tmp_path / form).read_text()) == (0, True)
    (tmp_path / "map.csv").write_text("section;pipe\ntrunk-main;trunk-main-1\n")
    own = ("--network", tmp_path / "epanet", "--map", tmp_path / "map.csv")
    for out, status in (("copy", 0), ("epanet", 2)):
        done = cli("export", *inputs, "--format", "epanet", *own, "--out", tmp_path / out)
        assert done.returncode == status, done.stderr
