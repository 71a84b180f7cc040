"""Tables in text and in workbooks, with all that stands around the channel in them."""

import numpy as np
import openpyxl
import pytest
from gnuradio import pilotloop as pl
from helpers import normal, random_covariance
from numpy.testing import assert_allclose

H = normal(np.random.default_rng(1), 12, 3).round(4)
WIDE = normal(np.random.default_rng(2), 12, 4, 3).round(4)


def rows(header, row):
    """`row` gives the cells of a block from its number and its channel."""
    return [line.split(",") for line in header] + [row(at, h) for at, h in enumerate(H.tolist())]


def alternating(h):
    return [part for z in h for part in (z.real, z.imag)]


def apart(h):
    return [z.real for z in h] + [z.imag for z in h]


def long(header, row, order=range(36)):
    return [header.split(",")] + [row(at // 3, at % 3, complex(H.flat[at])) for at in order]


def date(at):
    return f"2024-05-01 10:00:{at:02}.500"


SHUFFLED = np.random.default_rng(3).permutation(36).tolist()
TABLES = {
    "parts over numbers": (rows(["re,re,re,im,im,im", "0,1,2,0,1,2"], lambda _, h: apart(h)), ""),
    "numbers over parts": (rows(["1,1,2,2,3,3", "I,Q,I,Q,I,Q"], lambda _, h: alternating(h)), ""),
    "parts in another order": (
        rows(["re,re,re,im,im,im", "0,1,2,2,1,0"], lambda _, h: apart(h)[:3] + apart(h)[:2:-1]),
        "",
    ),
    "merged antennas": (rows(["a,,b,,c,", "re,im,re,im,re,im"], lambda _, h: alternating(h)), ""),
    "merged parts": (rows(["real,,,imag,,", "0,1,2,0,1,2"], lambda _, h: apart(h)), ""),
    "pandas levels": (
        rows(
            ["part,real,real,real,imag,imag,imag", "antenna,0,1,2,0,1,2", "block,,,,,,"],
            lambda at, h: [at, *apart(h)],
        ),
        "",
    ),
    "date inside": (
        rows(["h0,when,h1,h2"], lambda at, h: [h[0], date(at), *h[1:]]),
        "",
    ),
    "month": (rows(["day,a,b,c"], lambda at, h: [f"{at + 1} May 2024", *h]), ""),
    "units": (
        rows(["a,b,c", "-,-,-"], lambda _, h: [str(z).replace("-", "\u2212") for z in h]),
        "",
    ),
    "bare date": (rows([], lambda at, h: [date(at), *h]), ""),
    "mostly words": (
        rows(["day,clock,site,who,a,b,c"], lambda at, h: ["1.5.2024", f"9:{at}", "roof", "x", *h]),
        "column 4 (who)",
    ),
    "counter that wraps": (rows(["a,b,c,seq"], lambda at, h: [*h, (at + 60) % 64]), ""),
    "gain among parts": (
        rows(["re0,im0,rssi,re1,im1,re2,im2"], lambda at, h: np.insert(alternating(h), 2, -at % 3)),
        "column 3 (rssi)",
    ),
    "remarks last": (rows(["a,b,c,x"], lambda at, h: [*h, "door open" * (at == 5)]), "4 (x)"),
    "punctuation": (rows(["a,b,c,x"], lambda _, h: [*h, "it's a|b"]), "4 (x)"),
    "remark with a number": (rows(["a,b,c,x"], lambda at, h: [*h, "2.5 m" * (at == 5)]), "4 (x)"),
    "bare remark": (rows([], lambda at, h: h + ["moved"] * (at == 5)), "left out"),
    "title": (rows(["Run,3,2024"], lambda _, h: h), ""),
    "title over the dates": (
        rows(["Roof2024,,,", "day,a,b,c"], lambda at, h: [date(at), *h]),
        "",
    ),
    "title with decimals": (rows(["GHz,2.4,5.8"], lambda _, h: h), "text in line 1"),
    "size": (rows(["12,3"], lambda _, h: h), ""),
    "footer": ([*rows(["a,b,c"], lambda _, h: h), ["End"]], "line 14"),
    "long": (long("block,antenna,re,im", lambda b, a, z: [b, a, z.real, z.imag]), ""),
    "long, shuffled": (
        long("Q,host,time,I", lambda b, a, z: [z.imag, f"A{a + 9}", date(b), z.real], SHUFFLED),
        "",
    ),
    "long, row numbers": (
        long("idx,rx,csi,snr", lambda b, a, z: [3 * b + a, a, z, 20.5 - b % 3]),
        "(snr)",
    ),
    "long, short fractions": (
        long("time,ant,h", lambda b, a, z: [f"2024-05-01T10:00:0{b / 20:g}", a, z], SHUFFLED),
        "",
    ),
    "long, past midnight": (
        long("time,ant,h", lambda b, a, z: [f"{(b + 20) % 24:02}:00:00", a, z]),
        "",
    ),
    "long, two clocks": (
        long("sec,usec,ant,h", lambda b, a, z: [*divmod(b * 300001, 10**6), a, z]),
        "left out column 1 (sec)",
    ),
    "long, a counter that wraps": (
        long("seq,rx_time,ant,h", lambda b, a, z: [(b + 60) % 64, b / 10, a, z]),
        "left out column 2 (rx_time)",
    ),
    "long, a gain for each block": (
        long("ant,agc,h", lambda b, a, z: [a, abs(H[b, 0]), z]),
        "left out column 2 (agc)",
    ),
    "long, named antennas": (
        long("t,ant,h", lambda b, a, z: [b, ["east", "north", "west"][a], z]),
        "",
    ),
    "a power is no axis": (
        rows(["tx_power,re0,im0,re1,im1,re2,im2"], lambda at, h: [at // 6, *alternating(h)]),
        "left out column 1",
    ),
}


def save(path, table, separator=","):
    if separator == "sheet":
        book = openpyxl.Workbook()
        for row in table:
            book.active.append([str(c) if isinstance(c, complex) else c for c in row])
        book.save(path)
    else:
        path.write_text("".join(separator.join(map(str, row)) + "\n" for row in table))
    return path


@pytest.mark.parametrize("separator", [",", ";", "\t", "sheet"])
@pytest.mark.parametrize("name", TABLES)
def test_the_channel_is_found_and_the_rest_is_named(tmp_path, caplog, name, separator):
    table, note = TABLES[name]
    assert_allclose(pl.load_trace(save(tmp_path / "a", table, separator)), H)
    assert note in caplog.text
    assert bool(note) == ("left out" in caplog.text)


@pytest.mark.parametrize("name", ["title", "date inside", "remarks last", "long, shuffled"])
def test_spaces_may_separate_dates_and_remarks(tmp_path, name):
    assert_allclose(pl.load_trace(save(tmp_path / "a", TABLES[name][0], " ")), H)


@pytest.mark.parametrize("separator", [",", ";", "\t", " | "])
def test_rows_may_end_in_a_separator(tmp_path, separator):
    for header, row, expected in [
        ("re0,im0,re1,im1,re2,im2", alternating, H),
        ("0,1,2,", list, H),
        ("h", lambda h: h[:1], H[:, :1]),
    ]:
        table = rows([header], lambda _, h, row=row: [*row(h), ""])
        assert_allclose(pl.load_trace(save(tmp_path / "a", table, separator)), expected)


def test_a_tab_may_follow_each_comma(tmp_path):
    assert_allclose(pl.load_trace(save(tmp_path / "a", H, ",\t")), H)


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_a_quoted_cell_may_hold_line_breaks(tmp_path, separator):
    remark = '"door, open;\n\n# 1,2,3\r\nsaid ""he"""'
    table = rows(['a,b,"c\n(V)",note'], lambda at, h: [*h, remark if at in (0, 7, 11) else "ok"])
    assert_allclose(pl.load_trace(save(tmp_path / "a", table, separator)), H)
    table[9][1] = "1+x"
    with pytest.raises(ValueError, match="line 17, column 2"):
        pl.load_trace(save(tmp_path / "a", table, separator))


@pytest.mark.parametrize(
    ("cells", "first"), [([0, 0, 1, 1, 2, 2], [0, 1 + 1j, 2 + 2j]), ([""] * 6, [np.nan] * 3)]
)
def test_an_odd_first_row_is_no_header(tmp_path, cells, first):
    table = rows(["t,re0,im0,re1,im1,re2,im2"], lambda at, h: [at, *alternating(h)])
    table[1][1:] = cells
    assert_allclose(pl.load_trace(save(tmp_path / "a", table), missing="keep"), [first, *H[1:]])


def test_a_missing_first_block_is_not_a_count_of_columns(tmp_path):
    table = rows([",0,1,2"], lambda at, h: [at, *(h if at else [""] * 3)])
    assert_allclose(
        pl.load_trace(save(tmp_path / "a", table), missing="keep"), [[np.nan] * 3, *H[1:]]
    )


def test_a_setting_as_wide_as_the_table_is_a_title(tmp_path):
    table = rows(["Rate:,1000"], lambda at, h: [date(at), h[0]])
    assert_allclose(pl.load_trace(save(tmp_path / "a", table)), H[:, :1])


def test_the_words_of_a_title_are_no_names(tmp_path):
    table = rows(["Channel sounder log", "a,b,c"], lambda _, h: h)
    assert_allclose(pl.load_trace(save(tmp_path / "a", table), columns="b"), H[:, 1:2])


def test_a_gap_in_a_column_that_is_not_chosen_does_no_harm(tmp_path):
    table = rows(["ant_a,ant_b"], lambda at, h: [h[0], "" if at == 5 else h[1]])
    assert_allclose(pl.load_trace(save(tmp_path / "a", table), columns="ant_a"), H[:, :1])


def test_a_real_antenna_is_one_if_it_is_named_like_the_others(tmp_path):
    table = rows(["t,ant_ref,ant_a,ant_b"], lambda at, h: [at, 1 + 0j, *h[1:]])
    assert_allclose(pl.load_trace(save(tmp_path / "a", table)), np.c_[np.ones(12), H[:, 1:]])


def test_a_long_table_may_have_subcarriers_and_gaps(tmp_path):
    cells = [[*at, WIDE[at]] for at in np.ndindex(WIDE.shape)]
    path = save(tmp_path / "a", [["packet", "tone", "tx", "h"], *cells[:7], *cells[8:]])
    with pytest.raises(ValueError, match=r"row 0, antenna 1.*set missing"):
        pl.load_trace(path)
    assert_allclose(pl.load_trace(path, missing="drop"), WIDE[1:])
    assert_allclose(pl.load_trace(path, select="subcarriers=3"), WIDE[:, 3])
    half = [[b, k, *WIDE[b, k]] for b, k in np.ndindex(12, 4)]
    assert_allclose(pl.load_trace(save(path, [["t", "sc", "a", "b", "c"], *half])), WIDE)
    with pytest.raises(ValueError, match="lines 2 and 146 have the same packet and tone and tx"):
        pl.load_trace(save(path, [["packet", "tone", "tx", "h"], *cells, cells[0]]))


def test_columns_chooses_by_name_or_by_number(tmp_path):
    table = rows(["h0,rssi,h1,h2"], lambda at, h: [h[0], f"{-50 - at % 3}+0i", *h[1:]])
    path = save(tmp_path / "a", table)
    with pytest.raises(ValueError, match=r"column 2 \(rssi\) is real.*columns=0,2:4"):
        pl.load_trace(path)
    for columns in ("0,2:4", "0, 2-3", [0, 2, -1], "H*", ["h0", "h1", "h2"]):
        assert_allclose(pl.load_trace(path, columns=columns), H)
    assert_allclose(pl.load_trace(path, columns="h2,h0"), H[:, [2, 0]])
    assert pl.load_trace(path, columns=":").shape == (12, 4)
    for columns, cause in [("h3", "named h0, rssi"), (4, "0 to 3"), ("0,0", "twice")]:
        with pytest.raises(ValueError, match=cause):
            pl.load_trace(path, columns=columns)


def test_axes_joins_parts_that_have_no_header(tmp_path):
    path = save(tmp_path / "a", rows([], lambda at, h: [at, *alternating(h)]))
    with pytest.raises(ValueError, match=r"column 1 only counts upwards.*columns=1:7"):
        pl.load_trace(path)
    assert_allclose(pl.load_trace(path, columns="1:", axes="blocks,antennas,parts"), H)
    save(path, rows([], lambda _, h: apart(h)))
    assert_allclose(pl.load_trace(path, axes="blocks,parts,antennas"), H)


@pytest.mark.parametrize("mark", ["", "NaN", "NA", "#N/A", "(nan+nanj)", "NaN+NaNi"])
@pytest.mark.parametrize(("row", "column"), [(0, 0), (5, 2), (11, 1), (5, slice(None))])
def test_missing_cells_keep_their_place(tmp_path, mark, row, column):
    table, expected = H.astype(object), H.copy()
    table[row, column], expected[row, column] = mark, np.nan
    path = save(tmp_path / "a", [["a", "b", "c"], *table])
    assert_allclose(pl.load_trace(path, missing="keep"), expected)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (rows(["mag0,phase0"], lambda _, h: [abs(h[0]), np.angle(h[0])]), "magnitudes and phases"),
        (rows(["a,b"], lambda _, h: [h[0], f"{abs(h[1]):.2f}<30"]), "line 2, column 2"),
        ([*rows(["t,a,b,c"], lambda at, h: [at, *h]), ["mean", *H.mean(0)]], "line 14 is the mean"),
        ([*rows(["t,a,b,c"], lambda at, h: [date(at), *h]), ["max", *H.max(0)]], "line 14 has"),
        (rows(["gain_db,deg"], lambda _, h: [abs(h[0]), np.angle(h[0])]), "magnitudes and phases"),
        (rows(["rssi,rate,csi"], lambda at, _: [-at, 11, "[1 -2 3 4]"]), "line 2, column 3"),
        (long("t,ant,h", lambda b, a, z: [f"1/5/24 9:{b}", a, z], SHUFFLED), "cannot be sorted"),
        (
            long("ant,t,re,im", lambda b, a, z: ["" if b == 5 else a, b, z.real, z.imag]),
            "only some",
        ),
        ([*H, H.sum(0).round(3)], "line 13 is the sum"),
        ([*H, H.mean(0), H.std(0) + 0j], "line 13 is the mean"),
        (long("m,ant,h", lambda b, a, z: [b, a, z], SHUFFLED), r"\(m\) seems to label"),
        ([*rows(["t,a,b,c"], lambda at, h: [at, *h]), ["", *H.max(0)]], "line 14 has no time"),
        (long("ant,t,h", lambda b, a, z: ["" if b else a, b, z]), "only some"),
        (long("t,ant,h", lambda b, a, z: [(b + 6) % 12, a, z]), "starts again"),
        ([[0.0, 0.5, 1.0], *H], "line 1 is written unlike"),
        ([*H[:2], ["second run"], *H[2:]], "line 3 is not a row of numbers"),
        ([*H[:6], [*H[6], '"open'], *H[7:]], "line 7 has a stray quotation mark"),
        (rows(["I,Q"], lambda at, _: [f'"1,{at + 100}"', 900 - at % 5]), "thousands"),
        ([["seed", "=", 3], ["gain", "=", 0.5]], "no rows of numbers"),
        ([*H[:6], ["second run"], *H[6:]], "line 7 is not a row of numbers"),
    ],
)
def test_what_cannot_be_read_is_not_left_out(tmp_path, table, cause):
    with pytest.raises(ValueError, match=cause):
        pl.load_trace(save(tmp_path / "a", table))


def test_sheets_are_variables(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = "Measured on the roof"
    for title, values in {"imag": H.imag, "real": H.real, "positions": np.eye(3)}.items():
        sheet = book.create_sheet(title)
        for at, value in np.ndenumerate(values):
            sheet.cell(at[0] + 3, at[1] + 2, value)
    book.save(path := tmp_path / "a.xlsx")
    assert_allclose(pl.load_trace(path), H)
    assert_allclose(pl.load_covariance(path, variable="positions"), np.eye(3))


def test_a_covariance_may_be_labelled_or_long(tmp_path, rng):
    exact = random_covariance(rng, 4)
    labelled = [["", *"abcd"], *([name, *row] for name, row in zip("abcd", exact, strict=True))]
    cells = [[*at, value.real, value.imag] for at, value in np.ndenumerate(exact)]
    swapped = [["col", "row", "re", "im"], *([k, m, *parts] for m, k, *parts in cells)]
    headers = (["row", "col"], ["m", "n"], ["i", "j"], ["tx", "rx"], ["ant_a", "ant_b"])
    for table in (labelled, swapped, *([[*each, "re", "im"], *cells] for each in headers)):
        assert_allclose(pl.load_covariance(save(tmp_path / "a", table)), exact)
