"""Tables as agencies and spreadsheets save them: each gives the clean table's values, or is refused with the row."""

from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import smoltsim
from smoltsim import InputError
from smoltsim.ocean.inputs.files import OceanInputs
from smoltsim.settings.sources import Series

CLEAN = {2001: 0.5, 2002: 1234.5, 2003: 2.0}


@pytest.fixture
def write(tmp_path):
    def to_file(text, encoding="utf-8", name="table.csv"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return to_file


def series(path, years=(2001, 2002, 2003), **settings):
    return OceanInputs().series("birds", Series(file=path, **settings), years)


def value(path, at, **settings):
    return smoltsim.inspect(path, settings, at=at)["value"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end(write, encoding, line_end):
    text = line_end.join(["year,densité °", "2001,0.5", "2002,1234.5", "2003,2"])
    assert series(write(text, encoding), column="densité °") == CLEAN


@pytest.mark.parametrize(
    "text",
    [
        "year\tmurre\n2001\t0.5\n2002\t1234.5\n2003\t2\n",
        "year  murre\n 2001 0.5\n 2002   1.2345e3\n 2003 2\n",
        "year|murre\n2001|.5\n2002|+1234.5\n2003|2.\n",
        "year;murre\n2001;0,5\n2002;1.234,5\n2003;2\n",
        "sep=;\nyear;murre\n2001;0,5\n2002;1\N{NO-BREAK SPACE}234,5\n2003;2,000\n",
        "year murre\n2001 0,5\n2002 1234,5\n2003 2\n",
        'year,murre\n2001,0.5\n2002,"1,234.5"\n2003,2\n',
        '"year", "murre"\n"2001", "0.5"\n"2002", "1234.5"\n"2003", "2"\n',
        " YEAR , Murre ,,\n2003,2,,\n\n,,,\n2001.0,0.5,,\n[2002],1234.5,,\n",
        "Murres by year, 2001 to 2003\nStation,1234\n\nyear,murre\n2001,0.5\n2002,1234.5\n2003,2\n",
        '# 5" nets, "approx\n# year,murre\n2001,0.5\n# a comment\n2002,1234.5\n2003,2\n',
        'year,murre\n,birds/km2\n2001,0.5\n2002,1234.5\n2003,2\nTotal,1237\n"Notes, '
        'over\ntwo lines"\nSource: NOAA,2021\n',
        "year\tmurre\n4s\t14n\n2001\t0.5\n2002\t1234.5\nyear\tmurre\n2003\t2\n",
        '"year" "murre"\n"1" 2001 0.5\n"2" 2002 1234.5\n"3" 2003 2\n',
        "year, murre, note one\n2001, 0.5, a 1 2\n2002, 1234.5, b 1 2\n2003, 2, c 1 2\n",
        "site,year,murre,notes\nA,2001,0.5,a\nA,2002,1234.5,b\nSource Creek,2003,2\n",
        "Latitude,37.7\nLongitude,-123\nDepth,5\nSite,4\n\nyear,murre\n2001,0.5\n2002,1234.5\n2003,2\n",
        "site,sensor,year,murre\nA,23,2001,0.5\nA,23,2002,1234.5\nA,23,2003,2\nTotal,69,,1237\n",
        ",murre\n2001,0.5\n2002,1234.5\n2003,2\n",
        "Jahr;murre\n2001;0,5\n2002;1234,5\n2003;2\n",
        '"year" "murre"\n"3" 2001 0.5\n"7" 2002 1234.5\n"12" 2003 2\n',
        "water_year,murre\n2000,\n2001,0.5\n2002,1234.5\n2003*,2\n",
        "date,murre\n2001-01-01,0.5\n2002-01-01,1234.5\n2003-01-01,2\n",
    ],
)
def test_the_same_table_written_otherwise(write, text):
    assert series(write(text), column="murre") == series(write(text)) == CLEAN


@given(
    st.lists(st.floats(0.001, 1e8).map(lambda x: round(x, 2) + 0.25), min_size=3, max_size=3),
    st.sampled_from(["", ",", " ", "'"]),
    st.booleans(),
)
def test_any_style_of_number(tmp_path_factory, numbers, thousands, is_european):
    cells = [f"{number:,.2f}".replace(",", thousands) for number in numbers]
    cells = [cell.translate(str.maketrans(",.", ".,")) for cell in cells] if is_european else cells
    path = tmp_path_factory.mktemp("style") / "table.csv"
    path.write_text("year;n\n" + "".join(f"{year};{cell}\n" for year, cell in zip(CLEAN, cells, strict=True)))
    assert list(series(path, missing=[]).values()) == pytest.approx(numbers)


def test_thousands_or_decimals_are_settled_by_the_table_or_asked_about(write):
    assert series(write('year,n\n2001,"1,234"\n2002,987\n'), [2001]) == {2001: 1234}
    assert series(write("year;n;share\n2001;1.234;0,5\n"), [2001], column="n") == {2001: 1234}
    with pytest.raises(InputError, match=r"'1.234' in column 'n' could be a decimal or .*birds.decimal"):
        series(write("year;n\n2001;1.234\n"), [2001])
    assert series(write("year;n\n2001;1.234\n"), [2001], decimal=".") == {2001: 1.234}


@pytest.mark.parametrize("code", ["", "NA", "n/a", "--", "---", "#N/A", "NaN", "Ice", "-999", "-9999.0", "99.99"])
def test_a_missing_year_is_refused_unless_bridged(write, code):
    path = write(f"year,n\n2001,1\n2002,{code}\n2003,2\n")
    with pytest.raises(InputError, match=r'no value for 2002; it has 2001, 2003.*birds.gaps = "interpolate"'):
        series(path)
    assert series(path, gaps="interpolate")[2002] == 1.5


def test_nines_among_their_like_are_real_and_doubtful_ones_are_asked_about(write):
    assert series(write("year,n\n2001,850\n2002,999\n2003,99.99\n")) == {2001: 850, 2002: 999, 2003: 99.99}
    path = write("year,n\n2001,8\n2002,999\n2003,12\n")
    with pytest.raises(InputError, match=r"line 3: 999 is far from the other values.*missing = \[999\]"):
        series(path)
    assert series(path, missing=[])[2002] == 999
    assert series(path, missing=[999], gaps="interpolate")[2002] == 10


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,n\n2001,about 5\n2002,1\n2003,2\n", r"line 2: 'about 5' in column 'n' is not a number"),
        ("year,n\n2001,1\n2002,1\n2003,#DIV/0!\n", r"line 4: '#DIV/0!'"),
        ("year,n\n2001,1\n2002,-3\n2003,2\n", r"line 3: -3 in column 'n' cannot be negative"),
        (
            "year,run,n\n2001,Fall,1\n2001,Spring,2\n",
            r"line 3: 2001 is repeated from line 2.*where, as by run = 'Fall'",
        ),
        ("year,n\n2001,1\n20O2,1\n2003,2\n", r"line 3: '20O2' in 'year' is not a date"),
        ("year,n\n2001,1\n2002,1\n20O3,2\n", r"line 4: '20O3' in 'year' is not a date"),
        ("year,n\n01,1\n02,1\n", r"line 2: '01' in 'year' is not a date"),
        ("year,n\n2001,1\n2002,1,234\n2003,2\n", r"line 3: 3 cells stand under the 2 headings"),
        ("year a n\n2001 1 1\n2002 1\n2003 1 2\n", r"line 3: 2 cells stand under the 3 headings"),
        ('year,n\n2001,1\n2002,"1\n2003,2\n', r"line 3: a quotation mark is never closed"),
        ("year,a,n\n" + "2000,1,(2)\n" * 6 + "2001,1,2\n" * 9, r"line 2: '\(2\)' in column 'n' is not a number"),
        ("year\tn\n2001\t2.431\n2002\t987\n", r"'2.431' in column 'n' could be a decimal or a number of thousands"),
        ("year,n\n2001,120\n2002,135\N{SUPERSCRIPT TWO}\n", r"line 3: '135\^2'"),
        ("year,n\n2001,1\n2002,2\n2003 (prelim),3\n", r"line 4: '2003 \(prelim\)'"),
        ("year,n\n2001,1013\n2002,9999.0\n2003,1014\n", r"line 3: 9999 is far from"),
        ("year,n\n2001,21.5\n2002,99.99\n2003,22\n", r"line 3: 99.99 is far from"),
        ("year,n\n2001,999\n2002,999\n", r"line 2: 999 is far from"),
        ("year,n\n2001,5%\n2002,7\n", r"line 3: some values have a per cent sign"),
        ('year,n,by\n2001,1,A\n2002,2,"\n2003,30,"\n2004,4,B\n', r"line 3: a quotation mark there takes in"),
        ("trap,year,n\n#1,2001,1\nNorth,2001,5\n", r"line 3: 2001 is repeated"),
        ("Year (brood),Year (entry),n\n2001,2002,1\n", r"could each be the date"),
        ("year,day,Jan,Feb,n\n2001,1,1,2,3\n", r"'day' is not the day of the calendar year"),
        ("River,2001,2002\nYuba,1,2\n", r"Years must run down a column"),
        ("year,n,n\n2001,1,2\n", r"2 columns are named 'n'"),
        ("site,n\nA,1\n", r"no column holds years or dates.*date_column"),
        ("2001,1\n2002,2\n", r"no row of headings"),
        ("", r"no row of headings"),
        ("<!DOCTYPE html><p>Sign in", r"web page"),
        ("year,month,n\n2001,1,1\n2001,2,1\n", r"several values in a year.*birds.statistic"),
        ("year,month,day,n\n2001,2,28,1\n2001,2,30,1\n", r"line 3: '2001 2 30'"),
    ],
)
def test_a_broken_table_is_refused_with_its_row(write, text, message):
    with pytest.raises(InputError, match=f"birds: .*table.csv.*{message}"):
        series(write(text), column="n")


def test_more_adults_than_smolts_is_refused_with_the_row(write):
    with pytest.raises(InputError, match="line 3: 7 adults is more than the 5 smolts"):
        smoltsim.inspect(write("year,smolts,adults\n2001,9,1\n2002,5,7\n"))


@pytest.mark.parametrize(
    ("header", "form"),
    [
        *(
            ("date", form)
            for form in ("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", '"%B %d, %Y"')
        ),
        ("DATE TIME", "%Y%m%d %H%M"),
        ("time (UTC)", "%Y-%m-%dT%H:%M:%SZ"),
        ("Sampled", "%m/%d/%Y %I:%M %p"),
        ("Year,Month,Day", "%Y,%m,%d"),
        ("yr,mon,dy", "%Y,%b,%d"),
        ("year,doy", "%Y,%j"),
    ],
)
def test_dates_in_one_column_or_several(write, header, form):
    days = pd.date_range("2004-02-01", "2004-03-31")
    path = write(f"{header},flow\n" + "".join(f"{day:{form}},{day.day_of_year}\n" for day in days[::-1]))
    assert (value(path, "2004-03-02"), value(path, "2004-02"), value(path, "2004-04-01")) == (62, 46, None)


@pytest.mark.parametrize(
    ("cells", "form"), [(("03/04/2005", "05/04/2005"), "%d/%m/%Y"), (("13/04/05", "03/04/05"), "%d/%m/%y")]
)
def test_where_day_and_month_could_be_swapped_the_user_is_asked(write, cells, form):
    path = write("date,flow\n{},1\n{},1\n".format(*cells))
    with pytest.raises(InputError, match=f'more than one order.*or "{form}" if the day does'):
        value(path, "2005-04-03")
    assert value(path, "2005-04-03", date_format=form) == 1


@pytest.mark.parametrize(
    ("header", "form"),
    [("datetime", "%Y-%m-%d %H:%M"), ("date,time", "%Y-%m-%d,%H:%M"), ("year,month,day,hour", "%Y,%m,%d,%H")],
)
def test_readings_within_a_day_are_averaged(write, header, form):
    hours = pd.date_range("2005-06-01", periods=48, freq="h")
    path = write(
        f"{header},temp\n"
        + "".join(f"{hour:{form}},{'NA' if hour.hour == 23 else hour.hour + hour.day}\n" for hour in hours)
    )
    assert value(path, "2005-06-02") == 13


def test_a_spreadsheet_s_count_of_days(write):
    path = write("date,flow\n41640,1\n41641,2\n")
    with pytest.raises(InputError, match='date_format = "excel"'):
        value(path, "2014-01-02")
    assert value(path, "2014-01-02", date_format="excel") == 2


def test_fahrenheit_and_cubic_feet_convert_only_when_the_user_says_so(write):
    path = write("year,reading (F)\n2001,50\n")
    assert value(path, 2001) == 50
    assert value(path, 2001, units="degF") == pytest.approx(10)
    assert series(path, [2001], units="cfs")[2001] == pytest.approx(1.415842)


def test_months_across_the_columns_and_a_winter_that_spans_the_new_year(write):
    rows = "".join(
        f"{year} " + " ".join(str(year - 2000 + month / 100) for month in range(1, 13)) + " 7\n"
        for year in (2000, 2001)
    )
    path = write(f"An index:\nYear Jan Feb Mar Apr May June July Aug Sept Oct Nov Dec Annual\n{rows}")
    assert value(path, "2001-07") == value(path, 2001, column="July") == 1.07
    assert series(path, [2001], statistic="mean", months=[12, 1, 2])[2001] == pytest.approx((0.12 + 1.01 + 1.02) / 3)
    with pytest.raises(InputError, match="no value for 2000"):
        series(path, [2000], statistic="mean", months=[12, 1, 2])


def test_a_month_with_too_few_days_is_missing(write):
    days = pd.date_range("2001-01-01", "2002-02-20")
    path = write("date,flow\n" + "".join(f"{day:%F},{day.day}\n" for day in days))
    assert series(path, [2001], statistic="median", months=[2]) == {2001: 14.5}
    with pytest.raises(InputError, match="no value for 2002"):
        series(path, [2002], statistic="median", months=[2])


def test_filters_choose_rows_from_a_long_table(write):
    path = write("Year,Run,Site,n\n2001,Fall,007,1\n2001,Fall,8,2\nNov 2000 - Apr 2001,Winter,007,3\n")
    assert series(path, [2001], column="n", where={"run": "fall", "Site": 7}) == {2001: 1}
    assert series(path, [2001], column="n", where={"Run": ["Winter"]}) == {2001: 3}
    with pytest.raises(InputError, match=r"no row has Run = 'Fal'. Did you mean 'Fall'"):
        series(path, column="n", where={"Run": "Fal"})


def test_a_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Counts")
    rows = [
        ["Run", "Date", "n"],
        ["Fall", datetime(2001, 6, 3), 1.234],
        [None, datetime(2002, 6, 4), 5],
        ["Spring", datetime(2001, 6, 3), "=1+1"],
    ]
    for row in [["A title"], [], *rows]:
        sheet.append([None, *row])
    sheet.merge_cells("B4:B5")
    book.save(path)
    assert series(path, [2001, 2002], where={"Run": "Fall"}) == {2001: 1.234, 2002: 5}
    with pytest.raises(InputError, match=r"sheet 'Counts', row 6: '=1\+1'.*formulas have values"):
        series(path, column="n", where={"Run": "Spring"})

    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match=r"several sheets.*'Counts Copy'.*birds.sheet"):
        series(path)
    assert value(path, "2002-06-04", sheet="counts", where={"Run": "Fall"}) == 5


def test_a_pandas_series_with_holes():
    given = pd.Series([1.0, pd.NA, 3.0], index=np.arange(2001, 2004), dtype="Float64")
    assert Series.model_validate(given).values == {2001: 1.0, 2003: 3.0}


@pytest.mark.parametrize(
    "text",
    [
        "WY,Oct,Nov,Dec,Jan,Feb\n2001,1,2,3,4,5\n2002,21,22,23,24,25\n",
        "Water Year,Month,flow\n2001,12,3\n2002,12,23\n2002,1,24\n2002,2,25\n",
        "time,flow\n2001-12-16T00:00:00Z,23\n2002-01-16T00:00:00Z,24\n2002-02-15T00:00:00Z,25\n",
        "date,flow\n2001-12-10,23\n2001-12-20,24\n2002-01-10,24\n2002-02-10,25\n",
        " 2001 2002\n2001" + " 23" * 12 + "\n2002 24 25" + " -99.99" * 10 + "\n -99.99\n An index, 2002\n",
        "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec\n2001" + " 23" * 12 + "\n2002 24 25\n",
    ],
)
def test_a_winter_from_water_years_and_from_the_layouts_of_indices(write, text):
    assert series(write(text), [2002], statistic="mean", months=[12, 1, 2]) == {2002: 24}


def test_a_buoy_s_months_and_minutes(write):
    path = write("#YY MM DD hh mm WTMP\n#yr mo dy hr mn degC\n2005 06 01 00 00 12\n2005 06 01 00 30 13\n")
    assert value(path, "2005-06-01", column="WTMP") == 12.5


def test_the_columns_of_a_date_can_be_named(write):
    path = write("Brut,Jahr,Monat,n\n2000,2001,1,5\n2000,2001,2,6\n")
    assert value(path, "2001-02", date_column=["Jahr", "Monat"], column="n") == 6


def test_a_station_s_number_is_never_taken_for_the_value(write):
    assert value(write("site_no,date,flow\n11447650,2001-01-05,0\n11447650,2001-01-06,0\n"), "2001-01-05") == 0
    with pytest.raises(InputError, match="no column besides the dates holds numbers"):
        value(write("site_no,date,flow\n11447650,2001-01-05,Ice\n"), "2001-01-05")


def test_a_percentage_is_divided_once(write):
    assert series(write("year,share\n2001,5%\n2002,7\n"), [2001, 2002], units="percent") == pytest.approx(
        {2001: 0.05, 2002: 0.07}
    )


def test_headings_in_two_rows_are_joined(write):
    assert value(write("Year,Fall,\n,Hatchery,Natural\n2001,1,20\n"), 2001, column="Fall Natural") == 20


def test_a_label_written_once_for_several_rows_is_refused(write):
    with pytest.raises(InputError, match="line 3: 'Run' is blank"):
        series(write("Run,Year,n\nFall,2001,1\n,2002,2\nSpring,2001,4\n"), where={"Run": "Fall"})
