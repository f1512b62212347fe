import bz2
import gzip
import math

import numpy as np
import pytest

from bpmsr_ros.errors import InputError
from bpmsr_ros.recordings.tables import read_trace, records, text
from bpmsr_ros.scenario import text_files
from bpmsr_ros.scenario.table_fields import FIELDS, UNITS

TABLE = "t,a,b,range\n0.5,1,2,7.25\n1.0,2,3,1.5\n2.25,1,3,4\n"
BODY = TABLE.partition("\n")[2]
ROWS = [
    (0.0, "robot_1", "robot_2", 7.25),
    (0.5, "robot_2", "robot_3", 1.5),
    (1.75, "robot_1", "robot_3", 4.0),
]
NUMBERED = {"t": 1, "a": 2, "b": 3, "range": 4}


def rows(samples):
    return [
        (time, *(samples.names[index] for index in who), *values)
        for time, who, values in zip(samples.times, samples.who, samples.values, strict=True)
    ]


@pytest.fixture
def read(tmp_path):
    """Read one file's content, or a dictionary of contents by file name."""

    def write_and_read(content, kind="ranges", **options):
        files = content if isinstance(content, dict) else {"trace.csv": content}
        for name, data in files.items():
            (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return read_trace([tmp_path / name for name in files], kind, **options)

    return write_and_read


SAME_TABLE = {
    "plain": TABLE,
    "no final line end": TABLE.rstrip(),
    "crlf": TABLE.replace("\n", "\r\n"),
    "cr": TABLE.replace("\n", "\r"),
    "tabs": TABLE.replace(",", "\t"),
    "spaces": TABLE.replace(",", "   "),
    "bars": TABLE.replace(",", " | "),
    "padded": TABLE.replace(",", " , "),
    "decimal commas": TABLE.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": TABLE.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 't,a,b,range\n"0,5",1,2,"7,25" \n1,2,3,"1,5"\n"2,25",1,3,4\n',
    "declared separator": "sep=;\n" + TABLE.replace(",", ";"),
    "utf-8 mark": TABLE.encode("utf-8-sig"),
    "utf-16": TABLE.encode("utf-16"),
    "utf-16 without a mark": TABLE.encode("utf-16-be"),
    "utf-32": TABLE.encode("utf-32"),
    "gzip": gzip.compress(TABLE.encode("utf-16")),
    "bzip2": bz2.compress(TABLE.encode(), 1),
    "legacy title": ("Messung für Halle 3\n\n" + TABLE).encode("cp1252"),
    "titles like rows": "Time,Range,,\nRate,100,,\nExported,2024-01-31,,\n,,,\n" + TABLE,
    "comments": '# a "run\n% of 3\n' + TABLE.replace("\n1.0", "\n// pause\n\n1.0"),
    "commented header": "# UWB log\n# columns: t a b range\n" + BODY,
    "ruled header": "t,a,b,range\n-----------\n" + BODY,
    "repeated header": "t,a,b,range\n0.5,1,2,7.25\n\ufefft,a,b,range\n1,2,3,1.5\n2.25,1,3,4\n",
    "trailing separators": "t,a,b,range\n" + BODY.replace("\n", ",\n"),
    "zeros after a power cut": TABLE + "\0" * 100,
    "pandas index": ",t,a,b,range\n0,0.5,1.0,2.0,7.25\n1,1,2.0,3.0,1.5\n2,2.25,1.0,3.0,4\n",
    "savetxt": "# t a b range\n5e-01 1.0e+00 2.0e+00 7.25\n1 2 3 1.5\n2.25 1 3 4\n",
    "shuffled": "Distance,NODE2,node1,TimeStamp\n4,3,1,2.25\n7.25,2,1,0.5\n1.5,3,2,1\n",
    "header units": "Time [msec] from to range_cm\n500 1 2 725\n1000 2 3 150\n2250 1 3 400\n",
    "row of units": "t,a,b,range\nms,,,mm\n500,1,2,7250\n1000,2,3,1500\n2250,1,3,4000\n",
    "row of lengths": "t,a,b,range\n,,,cm\n0.5,1,2,725\n1,2,3,150\n2.25,1,3,400\n",
    "comma in a header": "t,a,b,cov[0,1],range\n0.5,1,2,9,7.25\n1,2,3,9,1.5\n2.25,1,3,9,4\n",
    "notes": 't,a,b,range,note\n0.5,1,2,7.25,"x,\n\n# y"\n1,2,3,1.5,5" tag\n2.25,1,3,4,\n',
    "numbers in notes": "t,a,b,range,note\n" + BODY.replace("\n", ",at 1 2 3 4 5 6 7\n"),
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_every_form_of_a_table_gives_the_same_samples_without_a_warning(read, caplog, form):
    assert rows(read(SAME_TABLE[form])) == ROWS
    assert not caplog.messages


@pytest.mark.parametrize("header", ["", "Run of today\n", "when,p,q,far\n"])
def test_columns_by_number(read, header):
    assert rows(read(header + BODY, columns=NUMBERED)) == ROWS


def test_a_first_row_with_a_gap_is_not_taken_for_a_header(read, caplog):
    assert rows(read("0.1,1,2,\n" + BODY, columns=NUMBERED)) == ROWS
    assert "line 1: left out 1 row with an empty" in caplog.text


def test_columns_by_header_keep_the_headers_unit(read):
    table = "When,P,Q,Far [cm],range\n0,1,2,35,9\n"
    samples = read(table, columns={"t": "when", "a": "P", "b": "Q", "range": "far"})
    assert rows(samples) == [(0, "robot_1", "robot_2", 0.35)]


def test_the_scenarios_unit_overrides_the_header_with_a_warning(read, caplog):
    assert read("t,a,b,range [m]\n0,1,2,35\n", units={"range": "cm"}).values[0, 0] == 0.35
    assert "the file says m" in caplog.text


def test_a_likely_header_is_taken_with_a_warning(read, caplog):
    assert rows(read("t,a,b,uwb_range\n" + BODY)) == ROWS
    assert "took 'uwb_range' for range" in caplog.text


def test_every_field_has_a_list_of_units():
    assert set(UNITS) == {field for fields in FIELDS.values() for field in fields}


@pytest.mark.parametrize(
    ("header", "options", "z"),
    [
        ("t,robot,x,y,yaw", {}, 0),
        ("t,id,x (m),y (m),z (m)", {}, 3),
        ("%time,name,field.pose.position.x,field.pose.position.y,field.pose.position.z", {}, 3),
        ("t,robot,gps_x,gps_y,gps_z", {"columns": {"x": "gps_x", "y": "gps_y"}}, 3),
    ],
)
def test_positions(read, header, options, z):
    assert rows(read(f"{header}\n5,alpha,1,2,3", "positions", **options)) == [(0, "alpha", 1, 2, z)]


def test_a_file_per_robot_shares_one_time_axis(read, caplog):
    files = {
        "3.csv": "t,x,y\n11,1,0\n",
        "robot_4.csv.gz": gzip.compress(b"t;x;y\n10;2;0\n"),
        "alpha.txt": "# timestamp tx ty tz qx qy qz qw\n12 3 0 1 0 0 0 1\n",
        "idle.csv": "t,x,y\n",
    }
    assert rows(read(files, "positions")) == [
        (0, "robot_4", 2, 0, 0),
        (1, "robot_3", 1, 0, 0),
        (2, "alpha", 3, 0, 1),
    ]
    assert "no table of samples in idle.csv" in caplog.text


def test_ranges_in_a_file_per_robot(read):
    files = {"1.csv": "t,peer,range\n0.5,2,7.25\n2.25,3,4\n", "2.csv": "t,peer,range\n1,3,1.5\n"}
    assert rows(read(files)) == ROWS


def test_a_lone_file_that_names_the_robot_says_so(read, caplog):
    assert read({"alpha.csv": "t,x,y\n0,1,2\n"}, "positions").names == ("alpha",)
    assert "took robot from the file's name" in caplog.text


def test_two_files_cannot_be_one_robot(read):
    with pytest.raises(InputError, match=r"03\.txt.*'robot_3'.*3\.csv"):
        read({"3.csv": "t,x,y\n0,1,2\n", "03.txt": "t,x,y\n0,1,2\n"}, "positions")


@pytest.mark.parametrize(
    ("first", "second", "units", "seconds"),
    [
        ("1671650948.046748", "1671650948.246749", {}, 0.200001),
        ("1671650948046748601", "1671650948246748602", {"t": "ns"}, 0.200000001),
        ("1671650948046", "1671650948246", {"t": "ms"}, 0.2),
        ("1.671650948046748e+09", "1.671650948246748e+09", {}, 0.2),
        ("100.1", "100.3", {}, 0.2),
        ("-1", "1", {"t": "min"}, 120),
        ("2024-02-28T23:59:59.5Z", "2024-03-01T01:00:00+01:00", {}, 86400.5),
        ("2024-01-31 14:05:09", "2024-01-31 14:05:09.000000001", {}, 1e-9),
        ("9:59:59", "10:00:00.25", {}, 1.25),
    ],
)
@pytest.mark.parametrize("separator", [",", " "])
def test_times_are_exact(read, first, second, units, seconds, separator):
    table = f"t,a,b,range\n{second},1,2,3\n{first},1,2,3\n".replace(",", separator)
    assert read(table, units=units).times.tolist() == [0, seconds]


def test_date_and_time_in_two_columns(read):
    table = "Date,Time,a,b,range\n2024-01-31,23:59:59,1,2,3\n2024-02-01,00:00:01,1,2,3\n"
    assert read(table).times.tolist() == [0, 2]


def test_sightings_have_no_end(read):
    samples = read("t i j\n20 1 2\n40 2 3\n", "contacts")
    assert samples.times.tolist() == [0, 20]
    assert np.isnan(samples.values).all()


@pytest.mark.parametrize(
    "table",
    [
        "start,end,a,b\n10,10.1,1,2\n10.1,10.3,2,3\n",
        "start_ms,end,a,b\n10000,10100,1,2\n10100,10300,2,3\n",
        "t [s],duration [ms],a,b\n10,100,1,2\n10.1,200,2,3\n",
        "t,duration,a,b\n2024-01-31T10:00:00Z,0.1,1,2\n2024-01-31T10:00:00.1Z,0.2,2,3\n",
    ],
)
def test_intervals_end_on_the_same_axis(read, table):
    expected = [(0, "robot_1", "robot_2", 0.1), (0.1, "robot_2", "robot_3", 0.3)]
    assert rows(read(table, "contacts")) == expected


def test_of_two_contacts_that_start_together_the_longer_counts(read):
    assert read("t,end,a,b\n0,9,1,2\n0,5,2,1\n", "contacts").values.tolist() == [[9]]


@pytest.mark.parametrize(
    ("extra", "warning"),
    [
        ("0,8,9,\n,8,9,1\n0,,9,1\n0,8,9,NaN\n#N/A,8,9,1\n", "left out 5 rows, starting here, with"),
        ("0,8,9,-1\n", "left out 1 row with a negative range"),
        ("0,8,9,inf\n", "left out 1 row with an infinite value"),
        ("0,8,9,1.79769e308\n", "left out 1 row with an infinite value"),
        ("0,8,8.0,1\n", "left out 1 row with a robot paired with itself"),
        ("0,8,9\n", "filled up 1 row with empty cells"),
        ("3,8", "left out the last line"),
        ('3,8,9,"1.', "left out the last line"),
    ],
)
def test_unusable_rows_are_left_out_with_a_warning(read, caplog, extra, warning):
    samples = read(TABLE + extra)
    assert rows(samples) == ROWS
    assert samples.names == ("robot_1", "robot_2", "robot_3")
    assert f"line 5: {warning}" in caplog.text


def test_the_last_of_conflicting_rows_counts(read, caplog):
    samples = read("t,a,b,range\n0,1,2,5\n0,2,1,6\n1,1,2,7\n1,1,2,7\n")
    assert samples.values.ravel().tolist() == [6, 7]
    assert "line 2: left out 1 row where a later row" in caplog.text


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1.234", "5"], [1.234, 5]),
        (["1.234,5", "1 234,5", "1,234"], [1234.5, 1234.5, 1.234]),
        (["1,234.5", "1'234", "1,234,567"], [1234.5, 1234, 1234567]),
    ],
)
def test_other_numbers_settle_a_doubtful_mark(read, cells, values):
    table = "t;a;b;range\n" + "".join(f"{t};1;2;{cell}\n" for t, cell in enumerate(cells))
    assert read(table).values.ravel().tolist() == values


RANGES = "t,a,b,range\n"
REFUSALS = [
    (BODY, {}, r"line 1: no header.*t: NUMBER, a: NUMBER, b: NUMBER, range: NUMBER"),
    (BODY, {"columns": {"t": "time"}}, "line 1: there is no header"),
    (TABLE, {"columns": {"range": "rnage"}}, "line 1: .*did you mean 'range'"),
    (TABLE, {"columns": {"range": 0}}, "line 1: .*numbered 1 to 4"),
    (TABLE, {"columns": {"a": 2, "b": "a"}}, "line 1: .*both a and b"),
    ("t,a,b,rssi\n" + BODY, {}, "line 1: no column for range"),
    ("t,a,b,uwb_range,true_range\n0,1,2,3,4\n", {}, "line 1: .*could each be range"),
    ("t,a,b,range,range\n0,1,2,3,4\n", {}, r"line 1: .*by number \(4, 5\)"),
    ("t,a,b,range [ticks]\n" + BODY, {}, "line 1: 'ticks' is not a unit"),
    (RANGES + "1671650948046,1,2,3\n", {}, "line 2: .*units: {t: ms}"),
    (RANGES + "1671650948046748,1,2,3\n", {}, "line 2: .*units: {t: us}"),
    (RANGES + "1671650948046748601,1,2,3\n", {}, "line 2: .*units: {t: ns}"),
    (RANGES + "1671650948046,1,2,3\n", {"units": {"t": "s"}}, "line 2: .*146 years"),
    (RANGES + "1671650948,1,2,3\n0,1,2,3\n", {}, "line 3: .*line 2.*over a year"),
    (RANGES + "23:59:59,1,2,3\n00:00:01,1,2,3\n", {}, "line 3: .*midnight"),
    (RANGES + "01/02/2024 10:00:00,1,2,3\n", {}, "line 2: .*2024-01-31"),
    (RANGES + "12:34,1,2,3\n", {}, "line 2: .*only one way"),
    (RANGES + "2024-02-30 10:00:00,1,2,3\n", {}, "line 2: .*correct the time"),
    (RANGES + "2024-01-31T10:00Z,1,2,3\n2024-01-31T10:01,1,2,3\n", {}, "line 3: .*time zone"),
    ("t;a;b;range\n0;1;2;950\n1;1;2;1,234\n", {}, "line 3: .*'1,234'.*thousands"),
    ("t;a;b;range\n0,5;1;2;1.234\n", {}, "line 2: .*'1.234'.*thousands"),
    (TABLE + '3,1,2,"1,234"\n', {}, "line 5: .*thousands"),
    (TABLE + '3,1,2,"1,5"\n', {}, "line 5: .*one way throughout"),
    (TABLE + "3,1,2,1,5\n", {}, "line 5: has 5 cells.*decimal commas"),
    (TABLE + "3,1,2,far\n", {}, "line 5: 'far' is not a number"),
    (TABLE + "3,1,2.5,1\n", {}, "line 5: '2.5' .*no robot"),
    (TABLE + '3,1,"2,1\n4,1,2,1\n', {}, "line 5: the quotes"),
    (TABLE.replace(",", " ") + "3 1 2\n", {}, "line 5: .*write nan"),
    ((TABLE + "3,1,Jürgen,1\n").encode("cp1252"), {}, "line 5: .*save the file as UTF-8"),
    (TABLE + "\0\0\n", {}, "line 5: holds a zero byte"),
    (b"PK\x03\x04", {}, "save or unpack it as CSV"),
    (gzip.compress(TABLE.encode())[:-12], {}, "damaged or cut off"),
    (bz2.compress(TABLE.encode())[:20] + bytes(40), {}, "damaged or cut off"),
    ("", {}, "no samples"),
    (RANGES, {}, "no samples"),
    (RANGES + "0,1,2,\n", {}, "no samples.*line 2: left out 1 row"),
    ("t,who,x,y\n0,p,1,2\n0,q,3,4\n", {"kind": "positions"}, "line 3: .*columns: {robot: "),
    ("t,robot,x_cm,y\n0,1,2,3\n", {"kind": "positions"}, "line 1: .*units: {y: UNIT}"),
    ("t_ms,duration,a,b\n0,5,1,2\n", {"kind": "contacts"}, "line 1: .*units: {end: UNIT}"),
    ("t,end,a,b\n9,5,1,2\n", {"kind": "contacts"}, "line 2: .*ends before it starts"),
]


@pytest.mark.parametrize(("content", "options", "message"), REFUSALS, ids=[r[2] for r in REFUSALS])
def test_a_refusal_names_file_line_and_fix(read, caplog, content, options, message):
    with pytest.raises(InputError, match=rf"trace\.csv.*{message}"):
        read(content, **options)
    assert not caplog.messages


def test_a_path_must_be_a_file(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: cannot be read"):
        read_trace([tmp_path / "absent.csv"], "ranges")
    with pytest.raises(InputError, match="not a regular file"):
        read_trace([tmp_path], "ranges")


@pytest.mark.parametrize("quote", ["", '"'])
def test_a_long_file_keeps_its_rows_and_line_numbers(read, quote, monkeypatch):
    monkeypatch.setattr(text_files, "_PIECE", 1 << 14)
    count = 5000
    table = RANGES + "".join(f"{t},{quote}1{quote},2,{t}.5\n" for t in range(count))
    samples = read(table)
    assert np.array_equal(samples.times, np.arange(count))
    assert np.array_equal(samples.values[:, 0], np.arange(count) + 0.5)
    with pytest.raises(InputError, match=f"line {count + 2}: 'far'"):
        read(table + "0,1,2,far\n")


def test_a_gzip_bomb_is_refused(read):
    member = gzip.compress((b"#" * 999 + b"\n") * 5000)
    with pytest.raises(InputError, match="unpacks to more than 200 times"):
        read(gzip.compress(TABLE.encode()) + member * 400)


def test_an_endless_line_is_refused(read):
    with pytest.raises(InputError, match="line 5: the line is longer"):
        read(TABLE + "1" * (text.MAX_LINE_LENGTH + 1))


def test_the_size_limit_applies_after_gzip(read, monkeypatch):
    monkeypatch.setattr(text, "MAX_CHARACTERS", 500)
    with pytest.raises(InputError, match="more than 500 characters"):
        read(gzip.compress((TABLE + BODY * 20).encode()))


def test_the_row_limit_applies_to_all_files_together(read, monkeypatch):
    monkeypatch.setattr(records, "MAX_ROWS", 4)
    with pytest.raises(InputError, match=r"second\.csv, line 3: .*more than 4 rows"):
        read({"first.csv": TABLE, "second.csv": TABLE})


def test_recorded_ranges_need_no_mapping(shared):
    samples = read_trace([shared / "data/uwb8/ranges.csv"], "ranges")
    assert (len(samples.times), len(samples.names)) == (4020, 8)


def test_the_published_log_needs_only_its_range_named(shared):
    paths = [shared / "data/uwb8/four_robots_as_published.csv"]
    with pytest.raises(InputError, match="'uwb_range', 'mocap_range' could each be range"):
        read_trace(paths, "ranges")
    samples = read_trace(paths, "ranges", {"range": "uwb_range"})
    assert samples.names == ("robot_1", "robot_3", "robot_4", "robot_5")
    assert len(samples.times) == 1098
    assert math.isclose(samples.times[-1], 26, abs_tol=1e-3)
