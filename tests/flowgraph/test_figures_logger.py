"""The figures in a file."""

import csv
import json

import pmt
import pytest
from gnuradio import pilotloop as pl
from helpers import DATA
from links import SmallBlocks


def logged_link(path, **options):
    config, seen = pl.link_config(antennas=4, blocks=150), []
    link = SmallBlocks(config)
    monitor = pl.link_monitor(config, with_data=False, on_block=seen.append)
    logger = pl.figures_logger(config, path, **options)
    link.msg_connect(link.framer, "frame", monitor, "frame")
    link.msg_connect(monitor, "figures", logger, "figures")
    return link, logger, seen


def rows_of(path):
    with open(path) as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("every", [1, 7])
def test_the_file_has_the_monitors_figures_up_to_the_last(tmp_path, every):
    link, logger, seen = logged_link(tmp_path / "link.csv", every=every)
    logger.to_basic_block()._post(pmt.intern("figures"), pmt.to_pmt({"block": 3}))
    pl.run(link, timeout=30)
    rows = rows_of(tmp_path / "link.csv")
    assert [int(row["block"]) for row in rows] == list(range(0, 150, every))
    for row, figures in zip(rows, seen[::every], strict=True):
        assert {name: float(row[name]) if row[name] else None for name in figures} == figures
    assert rows_of(DATA / "figures_v1.csv")[0].keys() <= rows[0].keys()
    assert json.loads((tmp_path / "link.csv.json").read_text())["settings"]["antennas"] == 4
    assert logger.dropped_messages == 1


def test_no_file_is_overwritten(tmp_path, caplog):
    earlier = tmp_path / "link.csv", tmp_path / "link-1.csv.json"
    for path in earlier:
        path.write_text("kept")
    link, _, _ = logged_link(tmp_path / "link.csv")
    pl.run(link, timeout=30)
    assert [path.read_text() for path in earlier] == ["kept"] * 2
    assert len(rows_of(tmp_path / "link-2.csv")) == 150
    assert "link-2.csv" in caplog.text


def test_a_file_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="nowhere"):
        logged_link(tmp_path / "nowhere/link.csv")
    with pytest.raises(RuntimeError, match=r"figures_logger failed.*/dev/full"):
        pl.run(logged_link("/dev/full")[0], timeout=30)
