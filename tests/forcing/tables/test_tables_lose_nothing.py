"""Whatever the reading of a table drops, holds or assumes, it says."""

import json
import tracemalloc
import zipfile

import openpyxl
import pandas as pd
import pytest
from openpyxl.styles import Font

import smoltsim
from forcing.tables import workbooks
from smoltsim import InputError
from smoltsim.ocean.run.prepare import prepare

MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"


@pytest.fixture
def write(tmp_path):
    def to_file(text):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tmp_path / "table.csv"

    return to_file


@pytest.fixture
def inspect(command, write):
    """What `smoltsim inspect --json` says of a table, with its notes as one text."""

    def run(text, *options):
        done = command("inspect", write(text), "--json", *options)
        assert done.status == 0, done.err
        found = json.loads(done.out)
        return found | {"notes": " ".join(found["notes"])}

    return run


def plan(changes):
    return prepare(None, changes, "2001", None, "cpu").plan


@pytest.mark.parametrize(
    "text",
    [
        "pond,year,n\n#1 raceway,2001,5000\nNorth,2002,6\n",
        'pond,year,n\nNorth,2002,6\n#1 raceway,2001,"5,000"\n',
        'pond,year,n\n"#1 raceway",2001,5000\n"#2 raceway",2002,6\n',
        "# Ponds, 2001, 2\npond,year,n\n# 1 raceway,2001,5000\n# drained in June\n#2 raceway,2002,6\n",
        "pond;year;n\n#0501;2001;5000\n#0502;2002;6\n",
        "pond year n\n#1 2001 5000\n#2 2002 6\n",
    ],
)
def test_a_label_may_start_with_a_hash(inspect, text):
    found = inspect(text, "--at=2001", "--column=n")
    assert (found["rows"], found["value"], found["notes"]) == (2, 5000, "")


def test_a_hash_before_a_new_word_is_read_and_told_of(inspect):
    found = inspect("pond,year,n\n#blue pond,2001,5\nNorth,2002,6\n")
    assert found["rows"] == 2
    assert "read as data: 2 ('#blue pond, 2001, 5')" in found["notes"]


@pytest.mark.parametrize(
    "text",
    [
        "year,n\n2001,1\n#2002,9\n2003,2\n",
        "pond,year,n\nNorth,2001,1\n#North,2002,9\nNorth,2003,2\n",
        "pond,year,n\nNorth,2001,1\n#1 raceway,early,~9\nNorth,2003,2\n",
        "pond,year,n\nNorth,2001,1\n# South,2002,9\nNorth,2003,2\n",
    ],
)
def test_a_row_that_is_commented_out_stays_out_and_is_told_of(inspect, text):
    found = inspect(text)
    assert found["rows"] == 2
    assert "taken as comments, and are left out: 3 (" in found["notes"]


@pytest.mark.parametrize(("place", "copies"), [(0, 1), (0, 6), (2, 1)])
def test_a_row_of_words_at_either_end_is_told_of(write, place, copies):
    rows = ["05-01,100,wild", "05-02,200,wild"]
    rows[place:place] = ["early April,~5000,wild"] * copies
    notes = plan({"release.table": write("\n".join(["date,number,group", *rows]))}).inputs.notes
    assert any(f"left out: {place + 2} ('early April, ~5000, wild')" in note for note in notes)


def test_a_row_of_words_in_the_middle_is_refused(write):
    with pytest.raises(InputError, match="line 3"):
        plan({"release.table": write("date,number\n05-01,100\nearly May,~5000\n05-20,200\n")})


def test_a_lone_word_below_the_data_is_told_of(inspect):
    assert "left out: 4 ('TBD')" in inspect("year,n\n2001,1\n2002,2\nTBD,\n")["notes"]


def test_units_and_sources_need_no_warning(inspect):
    assert inspect("year,n,flow\nyyyy,birds/km2,(cfs)\n2001,1,2\n2002,2,3\nSource: NOAA\n")["notes"] == ""


@pytest.mark.parametrize(
    ("seasons", "first_end"),
    [
        ("2001-02 2002-03 2003-04 2004-05", 2002),
        ("2001/02 2002/03", 2002),
        ("1999-00 2000-01", 2000),
        ("2001-2002 2002-2003", 2002),
        ("2011\N{EN DASH}12 [2012\N{EN DASH}13]", 2012),
    ],
)
def test_a_season_of_two_years_counts_in_the_later(inspect, seasons, first_end):
    rows = "".join(f"{season},{number}\n" for number, season in enumerate(seasons.split(), start=1))
    found = inspect(f"season,n\n{rows}", f"--at={first_end}")
    assert (found["value"], found["dates"]["spacing"]) == (1, "annual")
    assert f"year of its end, {first_end}" in found["notes"]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("date,n\n2001-02,1\n2001-03,2\n2002-03,3\n", []),
        ("month,n\n2001-02,1\n2002-03,2\n", []),
        ("date,n\n2001-02,1\n2002-03,2\n", ["--set", "date_format=%Y-%m"]),
    ],
)
def test_years_with_months_are_still_months(inspect, text, options):
    found = inspect(text, "--at=2001-02", *options)
    assert (found["value"], found["dates"]["spacing"], found["notes"]) == (1, "monthly", "")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,month,n\n2001-02,11,1\n2002-03,1,2\n", "in which year of a season such as '2001-02'"),
        ("season,Nov,Dec\n2001-02,1,1\n2002-03,1,2\n", "in which year of a season"),
        ("season,n\n1999-00,1\n2000-02,2\n", "line 3: '2000-02' in 'season' is not two years in a row"),
        ("year,n,n\n2001,1,2\n", r"2 columns are named 'n' \(columns 2 and 3\)"),
        ("when,when,n\n2001-05-01,2001-05-02,2\n", "2 columns are named 'when'"),
        ("year,distance\n2001,9.5 km\n2002,3 km\n", "'9.5 km' in column 'distance' is not a number"),
        ("date,n\n4/5/03,1\n", '"%m/%d/%y" if the month comes first'),
        ("date,n\n20/4/03,1\n", 'date_format = "%y/%m/%d" if the year comes first, or "%d/%m/%y" if the day does'),
    ],
)
def test_a_question_names_the_true_doubt(write, text, message):
    with pytest.raises(InputError, match=message):
        smoltsim.inspect(write(text), at=2001)


@pytest.mark.parametrize(
    ("cell", "day"), [("4/20/03", "2003-04-20"), ("20.4.98", "1998-04-20"), ("98/4/20", "1998-04-20")]
)
def test_a_short_year_is_read_where_only_one_order_suits(inspect, cell, day):
    found = inspect(f"date,n\n{cell},7\n", f"--at={day}")
    assert found["value"] == 7
    assert "1969 to 2068" in found["notes"]


@pytest.mark.parametrize("others", ["n,n\n2001,1,2,3", "km\n2001,1,9.5 km"])
def test_a_column_that_is_passed_over_is_named(inspect, others):
    assert "the values are taken from 'm', but" in inspect(f"year,m,{others}\n", "--at=2001")["notes"]


@pytest.mark.parametrize(("right", "wrong", "month"), [("Feb", "Febuary", 2), ("Jan", "Jna", 1), ("Dec", "Dez", 12)])
@pytest.mark.parametrize("separator", [",", " "])
def test_a_misspelt_month_is_named_and_stops_only_what_needs_it(write, inspect, right, wrong, month, separator):
    text = f"Year {MONTHS.replace(right, wrong)}\n2001 {' '.join(map(str, range(1, 13)))}\n".replace(" ", separator)
    assert f"{wrong!r} is not a month's name" in inspect(text)["notes"]
    scale = {"file": write(text), "statistic": "mean"}
    assert plan({"ocean.prey.scale": scale | {"months": [5, 6]}}).prey_scale == {2001: 5.5}
    with pytest.raises(InputError, match=f"{wrong!r} is not a month's name.*write {right!r}"):
        plan({"ocean.prey.scale": scale | {"months": [month]}})


def test_a_summary_beside_some_months_is_no_misspelling(inspect):
    assert inspect("Year,Mar,Apr,Max,Jul,Avg,JFM\n2001,1,2,3,4,5,6\n")["notes"] == ""


@pytest.mark.parametrize("last", ["A1,05-01,300", "a1,05-09,100"])
def test_a_release_that_is_there_twice_is_refused(write, last):
    with pytest.raises(InputError, match=r"line 4: '[Aa]1' in column 'Tag code' is repeated from line 2"):
        plan({"release.table": write(f"Tag code,date,number\nA1,05-01,100\nB2,05-02,200\n{last}\n")})


def test_a_tag_code_that_is_split_over_days_is_told_of(write):
    notes = plan({"release.table": write("cwt,date,number\n0501,05-01,100\n0501,05-02,200\n")}).inputs.notes
    assert any("'0501' in column 'cwt' is repeated" in note for note in notes)


def test_a_series_that_is_held_or_bridged_says_for_how_long():
    given = {"values": {2000: 0.1, 2003: 0.4}, "outside": "hold", "gaps": "interpolate"}
    changes = {"years": "1999-2004", "time.end": "06-30", "ocean.prey.scale": given, "observed.survival": given}
    notes = " ".join(prepare(None, changes, None, None, "cpu").plan.inputs.notes)
    for key in ("ocean.prey.scale", "observed.survival"):
        for said in (
            f'1999 (1 year, with 91 days of the run), so the value of 2000 is held there, as {key}.outside = "hold"',
            f'2004 (1 year, with 91 days of the run), so the value of 2003 is held there, as {key}.outside = "hold"',
            f"2001-2002 (2 years, with 182 days of the run), so the gap is bridged by a straight line, as {key}.gaps",
        ):
            assert said in notes


def workbook(path, place, value):
    book = openpyxl.Workbook()
    for row in (["year", "n"], [2001, 1], [2002, 2]):
        book.active.append(row)
    book.active[place], book.active[place].font = value, Font(bold=True)
    book.save(path)
    return path


@pytest.mark.parametrize(("place", "value"), [("H1048576", None), ("XFD1", None), ("XFD1048576", "x"), ("H1048576", 7)])
def test_a_far_cell_of_a_workbook_costs_nothing(tmp_path, place, value):
    path = workbook(tmp_path / "book.xlsx", place, value)
    tracemalloc.start()
    try:
        found, (_, peak_bytes) = smoltsim.inspect(path, {"column": "n"}, at=2002), tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert (found["value"], found["rows"]) == (2, 2)
    assert peak_bytes < 100e6
    assert ("left out: 1048576 ('7')" in " ".join(found["notes"])) == (value == 7)


def test_a_range_that_is_merged_to_the_end_of_a_sheet_is_not_laid_out(tmp_path):
    merged = b'</sheetData><mergeCells><mergeCell ref="D5:XFD1048576"/></mergeCells>'
    with (
        zipfile.ZipFile(workbook(tmp_path / "plain.xlsx", "D5", None)) as plain,
        zipfile.ZipFile(tmp_path / "book.xlsx", "w") as book,
    ):
        for name in plain.namelist():
            book.writestr(name, plain.read(name).replace(b"</sheetData>", merged))
    assert smoltsim.inspect(tmp_path / "book.xlsx", at=2002)["value"] == 2


@pytest.mark.parametrize(("limit", "message"), [("MOST_UNPACKED_MB", "unpacks to"), ("MOST_CELLS", "3 rows and 2")])
def test_a_workbook_over_a_limit_is_refused(tmp_path, monkeypatch, limit, message):
    monkeypatch.setattr(workbooks, limit, 0)
    with pytest.raises(InputError, match=f"{message}.*over the limit of 0"):
        smoltsim.inspect(workbook(tmp_path / "book.xlsx", "C1", None))


def test_a_table_longer_than_its_first_bytes_is_read_to_its_end(write):
    rows = "".join(f"{day:%F},{number}\n" for number, day in enumerate(pd.date_range("2001-01-01", periods=3000)))
    assert smoltsim.inspect(write(f"date,n\n{rows}"), {"missing": []})["numbers"]["n"]["range"] == [0, 2999]
