"""`check --state` says beforehand what an edit does to a saved baseline."""

from tests.support.environment import ROOT

STORED = ROOT / "tests" / "project" / "stored" / "v1"


def test_check_distinguishes_an_edit_that_keeps_the_baseline_from_one_that_voids_it(cli, tmp_path):
    def printed(text):
        (config := tmp_path / "edited.toml").write_text(text)
        done = cli("check", config, "--offline", "--state", STORED / "history.state")
        assert done.returncode == 0, done.stderr
        return done.stdout

    saved = (STORED / "pipedrift.toml").read_text()
    longer = saved.replace('"30 km"', '"31 km"')
    assert "Nothing has changed" in printed(saved)
    assert "converted" in printed(longer)
    assert "a new baseline is learned" in printed(longer.replace("PT-", "PI-"))
